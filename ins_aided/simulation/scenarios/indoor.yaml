# Two minutes on a level floor without GNSS: wheels, and a hobby IMU that was never calibrated. The base goes round a
# room, backs into a bay, parks there, and returns to where it began. Navigate it with --config diff_drive.
legs:
  - {duration_s: 5}
  - &set_off {duration_s: 2, speed_m_s: 0.4}
  - {duration_s: 13}
  - &halt {duration_s: 2, speed_m_s: 0}
  - &left {duration_s: 4, turn_deg: 90}
  - *set_off
  - {duration_s: 8}
  - *halt
  - *left
  - *set_off
  - {duration_s: 5}
  - *halt
  - *left
  - {duration_s: 2, speed_m_s: -0.2}
  - {duration_s: 4}
  - *halt
  - {duration_s: 20}                     # parked, 63 to 83 s
  - *set_off
  - {duration_s: 1}
  - *halt
  - {duration_s: 4, turn_deg: -90}
  - *set_off
  - {duration_s: 6}
  - *halt
  - *left
  - *set_off
  - {duration_s: 8}
  - *halt
  - {duration_s: 5}

gnss: null

imu:
  jitter_s: 0.0005
  position_m: [0.05, 0.0, 0.1]
  mounting_rpy_deg: [1.0, 1.5, -1.0]
  gyro_bias_sigma_rad_s: 0.02
  gyro_bias_walk_rad_s_sqrt_s: 5.0e-5
  gyro_scale_sigma: 0.01
  gyro_coupling_sigma: 0.01
  gyro_noise_rad_s_sqrt_hz: 1.5e-4
  gyro_resolution_rad_s: 1.3e-4
  accel_bias_sigma_m_s2: 0.3
  accel_bias_walk_m_s2_sqrt_s: 5.0e-4
  accel_scale_sigma: 0.015
  accel_coupling_sigma: 0.01
  accel_noise_m_s2_sqrt_hz: 4.0e-3
  accel_resolution_m_s2: 6.0e-4
  road_gyro_rad_s: 0.1                   # 0.004 rad/s and 0.08 m/s² at its speed
  road_accel_m_s2: 2.0

wheel:
  rate_hz: 20
  scale: 0.99
  noise_m_s: 0.005
  yaw_rate: true
  yaw_rate_scale: 1.04
  yaw_rate_noise_rad_s: 0.01
