# Inside another project, by FetchContent or add_subdirectory, Purlin gets a build of its own. It needs clang 19
# and its own flags, and the host keeps whatever compiler it has.
include(ExternalProject)
find_program(PURLIN_COMPILER clang++-19)
if(NOT PURLIN_COMPILER)
  message(FATAL_ERROR "Purlin needs the packages in ${CMAKE_CURRENT_SOURCE_DIR}/tools/packages/build")
endif()
set(folder ${CMAKE_CURRENT_BINARY_DIR}-clang)
ExternalProject_Add(
  purlin_build
  SOURCE_DIR ${CMAKE_CURRENT_SOURCE_DIR}
  BINARY_DIR ${folder}
  CMAKE_GENERATOR Ninja
  CMAKE_ARGS -DCMAKE_CXX_COMPILER=${PURLIN_COMPILER} -DPURLIN_TESTS=OFF
  BUILD_ALWAYS ON
  BUILD_BYPRODUCTS ${folder}/lib/libpurlin.so
  INSTALL_COMMAND ""
  USES_TERMINAL_BUILD ON)

add_library(purlin::purlin SHARED IMPORTED GLOBAL)
set_target_properties(purlin::purlin PROPERTIES IMPORTED_LOCATION ${folder}/lib/libpurlin.so)
target_include_directories(purlin::purlin INTERFACE ${CMAKE_CURRENT_SOURCE_DIR}/tools/embed/include)
target_compile_features(purlin::purlin INTERFACE cxx_std_23)
add_dependencies(purlin::purlin purlin_build)
