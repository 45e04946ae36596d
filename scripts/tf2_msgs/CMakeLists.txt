# Built into .venv by scripts/setup.sh. COLCON_IGNORE keeps it from shadowing the real tf2_msgs in a workspace.
cmake_minimum_required(VERSION 3.16)
project(tf2_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)

# The wheels export include folders of the machine that built them, and CMake refuses folders that do not exist.
foreach(package builtin_interfaces service_msgs std_msgs geometry_msgs)
  set(bindings ${package}::${package}__rosidl_generator_py)
  if(TARGET ${bindings})
    set_property(TARGET ${bindings} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "")
  endif()
endforeach()

rosidl_generate_interfaces(${PROJECT_NAME} msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
