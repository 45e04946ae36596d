# 150 s through a town, with two stops and a 40 s GNSS outage: a consumer IMU and a stand-alone receiver.
start: {latitude_deg: 48.137, longitude_deg: 11.575, height_m: 560, yaw_deg: 30}

legs:
  - {duration_s: 10}                     # idling
  - {duration_s: 8, speed_m_s: 12}
  - {duration_s: 6, grade_percent: 3}
  - {duration_s: 5, speed_m_s: 7}
  - {duration_s: 8, turn_deg: 90}
  - {duration_s: 6, speed_m_s: 11, grade_percent: 0}
  - {duration_s: 7, speed_m_s: 0}
  - {duration_s: 6}                      # the first stop, 50 to 56 s
  - {duration_s: 5, speed_m_s: 6}
  - {duration_s: 7, turn_deg: -90}
  - {duration_s: 7, speed_m_s: 13, grade_percent: -2}
  - {duration_s: 8, turn_deg: -30}
  - {duration_s: 10, speed_m_s: 8, grade_percent: 0}
  - {duration_s: 8, turn_deg: -70}
  - {duration_s: 6, speed_m_s: 0}
  - {duration_s: 6}                      # the second stop, 107 to 113 s, within the outage
  - {duration_s: 7, speed_m_s: 10}
  - {duration_s: 10, turn_deg: 60}
  - {duration_s: 10, speed_m_s: 13}
  - {duration_s: 10, speed_m_s: 9, turn_deg: -45}

outages:
  - {start_s: 90, duration_s: 40}

imu:
  rate_hz: 100
  jitter_s: 0.0002
  position_m: [0.3, 0.0, 0.6]
  mounting_rpy_deg: [1.0, -2.0, 3.0]
  gyro_bias_sigma_rad_s: 0.005
  gyro_bias_walk_rad_s_sqrt_s: 1.0e-5
  gyro_scale_sigma: 0.003
  gyro_noise_rad_s_sqrt_hz: 1.5e-4
  accel_bias_sigma_m_s2: 0.05
  accel_bias_walk_m_s2_sqrt_s: 2.0e-4
  accel_scale_sigma: 0.003
  accel_noise_m_s2_sqrt_hz: 1.5e-3
  engine_gyro_rad_s: 0.003
  engine_accel_m_s2: 0.05
  road_gyro_rad_s: 0.015
  road_accel_m_s2: 0.25

gnss:
  rate_hz: 5
  antenna_m: [0.3, 0.0, 0.9]
  noise_m: 0.3
  wander_m: 0.5
  velocity_noise_m_s: 0.05
