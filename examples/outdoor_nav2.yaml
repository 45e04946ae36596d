# Laid over nav2_bringup's nav2_params.yaml: no map, and the velocity from ins_aided.
bt_navigator:
  ros__parameters: {odom_topic: odometry/local}
controller_server:
  ros__parameters: {odom_topic: odometry/local}
velocity_smoother:
  ros__parameters: {odom_topic: odometry/local}
global_costmap:
  global_costmap:
    ros__parameters:
      plugins: [obstacle_layer, inflation_layer]
      # Each waypoint must lie within this window around the robot.
      rolling_window: true
      width: 100
      height: 100
      resolution: 0.1
