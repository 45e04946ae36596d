# Built into .venv by scripts/setup.sh. COLCON_IGNORE keeps these packages from shadowing the real ones in a workspace.
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(package service_msgs ${NEEDS})
  find_package(${package} REQUIRED)
endforeach()

# The wheels export include folders of the machine that built them, and CMake refuses folders that do not exist.
foreach(package builtin_interfaces service_msgs std_msgs geometry_msgs)
  set(bindings ${package}::${package}__rosidl_generator_py)
  if(TARGET ${bindings})
    set_property(TARGET ${bindings} PROPERTY INTERFACE_INCLUDE_DIRECTORIES "")
  endif()
endforeach()

file(GLOB interfaces RELATIVE ${PROJECT_SOURCE_DIR} msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES ${NEEDS})
ament_package()
