legs: [{duration_s: 14400}]
imu: {rate_hz: 10}
gnss: null
