<?xml version="1.0"?>
<package format="3">
  <name>geographic_msgs</name>
  <version>0.0.0</version>
  <description>The point in /fromLL, for the ROS 2 wheels, which lack it. Not for use with a system ROS.</description>
  <maintainer email="maintainers@example.org">ins_aided maintainers</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>
  <depend>builtin_interfaces</depend>
  <exec_depend>rosidl_default_runtime</exec_depend>
  <member_of_group>rosidl_interface_packages</member_of_group>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
