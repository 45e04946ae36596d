start: {yaw_deg: 30}
legs:
  - {duration_s: 5}
  - {duration_s: 6, speed_m_s: 10}
  - {duration_s: 7, turn_deg: 80}
  - {duration_s: 6, speed_m_s: 0}
imu: {rate_hz: 20, mounting_rpy_deg: [0, -2, 93], position_m: [1, 0, 0.5]}
gnss: {rate_hz: 2, noise_m: 0.3, velocity_noise_m_s: 0.05, antenna_m: [0.5, 0, 1.5]}
wheel: {rate_hz: 5, scale: 1.03, noise_m_s: 0.02}
magnetometer: {rate_hz: 5, noise_t: 2e-7}
