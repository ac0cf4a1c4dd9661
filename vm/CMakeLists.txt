find_package(Boost 1.81 REQUIRED CONFIG COMPONENTS context)

if(CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
  set(for_other_processors baseline/other_processor)
else()
  set(for_other_processors baseline/x86/)
endif()
purlin_layer(vm EXCLUDE "^(jit/llvm/|${for_other_processors})" FUZZED "^(loader|external)/")
target_link_libraries(purlin_vm PUBLIC Threads::Threads PRIVATE Boost::context gmp z md xxhash ${CMAKE_DL_LIBS})

# Clang 19 crashes on a function that has both the handlers' calling convention and AddressSanitizer's stack frame.
if(PURLIN_SANITIZE MATCHES "address")
  file(GLOB handlers interpreter/*.cpp code/code.cpp)
  set_property(SOURCE ${handlers} APPEND PROPERTY COMPILE_OPTIONS -mllvm -asan-stack=0)
endif()

add_subdirectory(jit)
