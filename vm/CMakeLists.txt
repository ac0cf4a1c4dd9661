find_package(Boost 1.81 REQUIRED CONFIG COMPONENTS context)

purlin_layer(vm EXCLUDE "^jit/" FUZZED "^(loader|external)/")
target_link_libraries(purlin_vm PUBLIC Threads::Threads PRIVATE Boost::context gmp z md xxhash ${CMAKE_DL_LIBS})

add_subdirectory(jit)
