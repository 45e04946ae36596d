# A robot that can drive sideways but stays on the ground, as on mecanum wheels. Otherwise like diff_drive.yaml.
/**:
  ros__parameters:
    vehicle:
      axle_sigma_m: 0.4
      constraint_sigma: 0.005
      slip_gain: 0.0
      pitch_gain: 0.0
      # Skid steering drags the wheels, and moves the point about which the robot turns by a part of its wheelbase.
      # Where the wheels' yaw rate shows that they do not skid, this counts for less.
      skid_m: 0.15
      slope_deg: 3.0
      sideways: true
    gnss:
      delay_sigma_s: 0.1
      antenna_sigma_m: 0.3
    wheel:
      sigma: 0.02
      delay_sigma_s: 0.1
    # A hobby board as it comes: never calibrated, and drifting by a degree a second as it warms up.
    imu:
      gyro_bias_sigma: 0.03
      accel_bias_sigma: 0.3
      gyro_bias_walk: 1.0e-4
      accel_bias_walk: 1.0e-3
      # So slow a vehicle cannot show this scale, and its shaking would pass for it. The bias takes its place.
      accel_scale_sigma: 0.0
