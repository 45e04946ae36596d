# A car, or any vehicle that steers with its front wheels. These are the defaults; docs/parameters.md lists the rest.
/**:
  ros__parameters:
    aids: [zvu, zaru, nhc, gnss, wheel, mag, heading, pose, odometry]
    imu:
      # Within 15° in pitch and yaw is enough: the filter finds the rest.
      mounting_rpy_deg: [0.0, 0.0, 0.0]
      position_m: [0.0, 0.0, 0.0]
    gnss:
      antenna_m: [0.0, 0.0, 0.0]
