# Laid over nav2_bringup's nav2_params.yaml: the velocity from ins_aided.
bt_navigator:
  ros__parameters: {odom_topic: odometry/local}
controller_server:
  ros__parameters: {odom_topic: odometry/local}
velocity_smoother:
  ros__parameters: {odom_topic: odometry/local}
