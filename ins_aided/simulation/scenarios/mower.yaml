# A mower on a bumpy lawn: five lanes of 10 m with RTK and wheels, and 40 s under trees without fixes.
# Navigate it with --config diff_drive.
start: {latitude_deg: 48.137, longitude_deg: 11.575, height_m: 560, yaw_deg: 20}
ground: {tilt_deg: 1.5, wavelength_m: 1.2}

legs:
  - {duration_s: 8}
  - {duration_s: 2, speed_m_s: -0.4}     # backs off its dock
  - {duration_s: 2}
  - {duration_s: 2, speed_m_s: 0}
  - {duration_s: 3, turn_deg: 90}
  - &set_off {duration_s: 2, speed_m_s: 0.7}
  - &lane {duration_s: 12}
  - &halt {duration_s: 2, speed_m_s: 0}
  - &right {duration_s: 3, turn_deg: -90}
  - *set_off                             # over to the second lane
  - *halt
  - *right
  - *set_off
  - *lane
  - *halt
  - &left {duration_s: 3, turn_deg: 90}
  - *set_off                             # to the third
  - *halt
  - *left
  - *set_off
  - *lane
  - *halt
  - *right
  - *set_off                             # to the fourth
  - *halt
  - *right
  - *set_off
  - *lane
  - *halt
  - *left
  - *set_off                             # to the fifth
  - *halt
  - *left
  - *set_off
  - *lane
  - *halt
  - {duration_s: 9}

outages:
  - {start_s: 75, duration_s: 40}

imu:
  jitter_s: 0.0002
  position_m: [0.1, 0.0, 0.15]
  mounting_rpy_deg: [0.5, -1.0, 1.5]
  gyro_bias_sigma_rad_s: 0.005
  gyro_bias_walk_rad_s_sqrt_s: 2.0e-5
  gyro_scale_sigma: 0.005
  gyro_noise_rad_s_sqrt_hz: 2.0e-4
  accel_bias_sigma_m_s2: 0.08
  accel_bias_walk_m_s2_sqrt_s: 3.0e-4
  accel_scale_sigma: 0.005
  accel_noise_m_s2_sqrt_hz: 2.0e-3
  engine_hz: 43                          # the blade
  engine_gyro_rad_s: 0.005
  engine_accel_m_s2: 0.1
  road_gyro_rad_s: 0.3                   # 0.02 rad/s and 0.3 m/s² at its speed
  road_accel_m_s2: 4.0

gnss:
  antenna_m: [0.2, 0.0, 0.3]
  noise_m: 0.01
  wander_m: 0.01
  velocity: false

wheel:
  rate_hz: 20
  scale: 1.02
  noise_m_s: 0.02
  yaw_rate: true
  yaw_rate_scale: 1.1
  yaw_rate_noise_rad_s: 0.03
