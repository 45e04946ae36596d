/**:
  ros__parameters:
    calibration.mounting_deg: [-0.43212, 2.46554, 0.27502, 0.17721]
    calibration.axle_offset_m: [-1.55643, 0.05324, -0.50973, 0.56714, 0.1506, 0.74818]
    calibration.gyro_scale: [-0.00037, 0.00031, 0.02375, 0.01, 0.01, 0.00604]
    calibration.gyro_coupling: [-0.00101, 0.00057, 0.00194, 0.00197]
    calibration.accel_scale: [-0.00204, -0.00992, -0.01756, 0.00782, 0.01052, 0.00787]
    calibration.gnss_position_delay_s: [-0.01311, 0.0185]
    calibration.gnss_velocity_delay_s: [-0.01189, 0.01728]
    calibration.wheel_scale: [0.03145, 0.00391]
    calibration.wheel_delay_s: [-0.00419, 0.01739]
    calibration.slip_gain: [0.00709, 0.0054]
    calibration.pitch_gain: [-0.00066, 0.00165]
