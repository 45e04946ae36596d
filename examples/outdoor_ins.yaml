# ins_aided for a robot with GNSS, laid over a preset. It gives both map→odom and odom→base.
/**:
  ros__parameters:
    two_d_mode: true            # keeps the lidar within the costmaps' band of heights
    transform_time_offset: 0.2  # a lookup in the map then waits no longer than one in odom
    # Set this to a place on your site, so that saved goals hold from day to day: latitude, longitude, yaw.
    # datum: [48.137, 11.575, 0.0]
