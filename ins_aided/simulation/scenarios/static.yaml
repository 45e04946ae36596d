# Ten hours on a bench, for `ins-aided allan`. The IMU is perfect until --sensor names one.
legs:
  - {duration_s: 36000}
gnss: null
