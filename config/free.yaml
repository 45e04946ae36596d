# Anything that can move sideways: a boat, a sensor carried by hand.
/**:
  ros__parameters:
    aids: [zvu, zaru, gnss, mag, heading, pose, odometry]
    vehicle:
      # Without the wheel constraint nothing shows how the IMU is mounted.
      mounting_sigma_deg: 0.0
