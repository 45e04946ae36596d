# IMU noise from 14400 s at rest. Terms not set here keep their defaults.
# gyro: 14400 s at rest is too short to support random walk K, which is below 1.9e-06 rad/s/√s
# ten hours at rest are advised
/**:
  ros__parameters:
    imu.gyro_noise: 8.397e-05
    imu.gyro_bias_instability: 7.422e-05
    imu.gyro_bias_time_s: 103.8
    imu.accel_noise: 0.0009573
    imu.accel_bias_instability: 0.0003822
    imu.accel_bias_time_s: 38.48
    imu.accel_bias_walk: 1.804e-05
