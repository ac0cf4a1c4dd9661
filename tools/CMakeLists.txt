file(GLOB command_sources CONFIGURE_DEPENDS cli/*.cpp)
add_executable(purlin_command ${command_sources})
set_target_properties(purlin_command PROPERTIES OUTPUT_NAME purlin ENABLE_EXPORTS ON)
set_property(SOURCE cli/main.cpp PROPERTY COMPILE_DEFINITIONS PURLIN_VERSION="${PROJECT_VERSION}")
purlin_use_standard_headers(purlin_command)
purlin_link_layers(purlin_command)
if(NOT PURLIN_SANITIZE)
  target_link_libraries(purlin_command PRIVATE mimalloc)
  set_property(SOURCE cli/allocation.cpp PROPERTY COMPILE_DEFINITIONS PURLIN_MIMALLOC)
endif()

purlin_bytecode(command ${CMAKE_CURRENT_SOURCE_DIR}/cli)

add_subdirectory(embed)

include(cmake/otp_root.cmake)
include(cmake/bare_boot.cmake)
if(NOT PURLIN_SANITIZE) # such a build is not for shipping
  include(cmake/portable.cmake)
endif()
include(cmake/install.cmake)
