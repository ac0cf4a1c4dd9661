# Every *_test.cpp under this folder goes into one Catch2 program. `tools/test` builds it; `all` does not.
file(GLOB_RECURSE unit_tests CONFIGURE_DEPENDS *_test.cpp)
list(FILTER unit_tests EXCLUDE REGEX /embed/service_test.cpp$)
add_executable(purlin_tests EXCLUDE_FROM_ALL catch_main.cpp ${unit_tests} $<TARGET_OBJECTS:coroutine_tests>)
set_target_properties(purlin_tests PROPERTIES ENABLE_EXPORTS ON)
target_compile_options(purlin_tests PRIVATE -O1 "SHELL:-Xclang -disable-llvm-passes")
purlin_use_standard_headers(purlin_tests)
target_compile_definitions(purlin_tests PRIVATE CATCH_CONFIG_FAST_COMPILE
                                                PURLIN_LIBRARY_DIR="${PURLIN_LIBRARY_DIR}")
target_link_options(purlin_tests PRIVATE LINKER:--wrap=pthread_mutex_lock)  # see vm/shared_locks_test.cpp
purlin_link_layers(purlin_tests embed)

# Coroutines cannot be compiled without the passes that the other tests are spared.
add_library(coroutine_tests OBJECT EXCLUDE_FROM_ALL embed/service_test.cpp)
target_compile_options(coroutine_tests PRIVATE -O0)
target_compile_definitions(coroutine_tests PRIVATE CATCH_CONFIG_FAST_COMPILE)
target_link_libraries(coroutine_tests PRIVATE purlin_embed)

# Each fuzz/NAME_fuzzer.cpp is a libFuzzer program of that name; see fuzz/run.
if(PURLIN_SANITIZE MATCHES "address")
  add_custom_target(purlin_fuzzers)
  file(GLOB fuzzers CONFIGURE_DEPENDS fuzz/*_fuzzer.cpp)
  foreach(source ${fuzzers})
    cmake_path(GET source STEM name)
    add_executable(${name} EXCLUDE_FROM_ALL ${source})
    target_link_options(${name} PRIVATE -fsanitize=fuzzer)
    target_link_libraries(${name} PRIVATE purlin_channel purlin_distribution)
    purlin_use_standard_headers(${name})
    add_dependencies(purlin_fuzzers ${name})
  endforeach()
endif()
