# 80 s without GNSS, after the simulation in Dominghetti's dissertation (Lavras, 2023). The stops and the IMU's errors
# are as given there, the matrices by their RMS. The route is there only as a figure, so this one is merely similar.
start: {latitude_deg: -21.23, longitude_deg: -44.98, height_m: 0, yaw_deg: 90, speed_m_s: 10}

legs:
  - {duration_s: 12}
  - {duration_s: 10, turn_deg: -90}
  - {duration_s: 8, speed_m_s: 0}
  - {duration_s: 10}                     # the first stop, 30 to 40 s
  - {duration_s: 6, speed_m_s: 10}
  - {duration_s: 8, turn_deg: 90}
  - {duration_s: 6, speed_m_s: 0}
  - {duration_s: 10}                     # the second stop, 60 to 70 s
  - {duration_s: 10, speed_m_s: 10}

gnss: null

imu:
  gyro_bias_rad_s: [-4.36e-5, -6.30e-5, 3.88e-5]   # −9, 13, −8 °/h on forward, right, down
  gyro_bias_instability_rad_s: 9.7e-6              # 2 °/h
  gyro_bias_time_s: 100
  gyro_scale_sigma: 350.0e-6
  gyro_coupling_sigma: 170.0e-6
  gyro_g_sensitivity_sigma_rad_s_g: 5.4e-6         # 1.1 °/h/g
  gyro_noise_rad_s_sqrt_hz: 2.9e-6                 # 0.01 °/√h
  gyro_resolution_rad_s: 1.0e-4
  accel_bias_m_s2: [8.83e-3, 12.75e-3, -7.85e-3]   # 900, −1300, 800 µg on forward, right, down
  accel_bias_instability_m_s2: 1.96e-4             # 20 µg
  accel_bias_time_s: 200
  accel_scale_sigma: 520.0e-6
  accel_coupling_sigma: 220.0e-6
  accel_noise_m_s2_sqrt_hz: 9.8e-4                 # 100 µg/√Hz
  accel_resolution_m_s2: 2.0e-4
  # Not in the dissertation: the demo's road. Without it no IMU can tell steady driving from rest.
  road_gyro_rad_s: 0.015
  road_accel_m_s2: 0.25
