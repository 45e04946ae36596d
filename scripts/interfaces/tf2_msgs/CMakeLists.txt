cmake_minimum_required(VERSION 3.16)
project(tf2_msgs)
set(NEEDS geometry_msgs)
include(../generate.cmake)
