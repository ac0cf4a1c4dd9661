# Every *_test.cpp under this folder goes into one Catch2 program. `tools/test` builds it; `all` does not.
file(GLOB_RECURSE unit_tests CONFIGURE_DEPENDS *_test.cpp)
add_executable(purlin_tests EXCLUDE_FROM_ALL catch_main.cpp ${unit_tests})
set_target_properties(purlin_tests PROPERTIES ENABLE_EXPORTS ON)
target_compile_options(purlin_tests PRIVATE -O0)
target_compile_definitions(purlin_tests PRIVATE CATCH_CONFIG_FAST_COMPILE
                                                PURLIN_LIBRARY_DIR="${PURLIN_LIBRARY_DIR}")
purlin_link_layers(purlin_tests)
