# ins_aided for a robot whose SLAM or AMCL gives map→odom, laid over a preset. It gives odom→base.
/**:
  ros__parameters:
    two_d_mode: true  # keeps the lidar within the costmaps' band of heights
    map:
      publish_tf: false
    # No magnetometer, which steel and motors mislead indoors.
    aids: [zvu, zaru, nhc, wheel, pose, odometry]
