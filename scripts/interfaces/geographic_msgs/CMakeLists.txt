cmake_minimum_required(VERSION 3.16)
project(geographic_msgs)
set(NEEDS builtin_interfaces)
include(../generate.cmake)
