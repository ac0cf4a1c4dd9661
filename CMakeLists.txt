cmake_minimum_required(VERSION 3.25)

if(NOT CMAKE_CURRENT_SOURCE_DIR STREQUAL CMAKE_SOURCE_DIR)
  include(tools/cmake/as_dependency.cmake)
  return()
endif()

# The interpreter and the JIT share a calling convention that only clang 19 has.
if(NOT CMAKE_CXX_COMPILER AND NOT DEFINED ENV{CXX})
  set(CMAKE_CXX_COMPILER clang++-19)
endif()
project(purlin VERSION 0.1.0 LANGUAGES CXX)

set(PURLIN_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined or thread")
option(PURLIN_TESTS "Build the tests" ON)

include(tools/cmake/settings.cmake)
include(tools/cmake/standard_headers.cmake)
include(tools/cmake/layers.cmake)

add_subdirectory(vm)
add_subdirectory(stdlib)
add_subdirectory(distribution)
add_subdirectory(channel)
add_subdirectory(tools)
if(PURLIN_TESTS)
  add_subdirectory(tests)
endif()
