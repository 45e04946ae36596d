legs: [{duration_s: 5}, {duration_s: 5, speed_m_s: 3}, {duration_s: 60, turn_deg: 720}]
magnetometer: {noise_t: 2e-7}
