"""ROS topics, whether a bag or a table holds them: which are the sensors', and what those say."""
