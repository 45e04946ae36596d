/**:
  ros__parameters:
    imu.mounting_rpy_deg: [0.0, 0.0, 90.0]
    imu.position_m: [1.0, 0.0, 0.5]
    gnss.antenna_m: [0.5, 0.0, 1.5]
