# Xsens MTi-680G, from its data sheet, which gives no correlation time and no random walk. Add a vehicle's preset.
/**:
  ros__parameters:
    imu:
      gyro_noise: 1.222e-4             # 0.007 °/s/√Hz
      gyro_bias_instability: 4.17e-5   # B = 8 °/h
      accel_noise: 5.88e-4             # 60 µg/√Hz
      accel_bias_instability: 1.58e-4  # B = 15 µg
