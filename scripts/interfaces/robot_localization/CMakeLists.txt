cmake_minimum_required(VERSION 3.16)
project(robot_localization)
set(NEEDS geographic_msgs geometry_msgs)
include(../generate.cmake)
