cmake_minimum_required(VERSION 3.25)
project(worker LANGUAGES CXX)

find_package(purlin REQUIRED)
add_executable(worker worker.cpp)
target_link_libraries(worker PRIVATE purlin::purlin)
