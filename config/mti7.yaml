# Xsens MTi-7: the noise that Maia, Silva, De Lima and Meneses fitted to its Allan variance. Add a vehicle's preset.
/**:
  ros__parameters:
    imu:
      gyro_noise: 8.4e-5
      gyro_bias_instability: 7.21e-5
      gyro_bias_time_s: 89.5
      gyro_bias_walk: 8.2e-7
      accel_noise: 9.6e-4
      accel_bias_instability: 3.66e-4
      accel_bias_time_s: 38.3
      accel_bias_walk: 1.7e-5
