# The C++ interface. Tests link it as one more layer; other programs get libpurlin.so, which holds all layers.
purlin_layer(embed)
target_include_directories(purlin_embed PUBLIC include)
target_link_libraries(purlin_embed PUBLIC purlin_channel)

add_library(purlin SHARED)
purlin_link_layers(purlin embed)
target_compile_features(purlin INTERFACE cxx_std_23)
target_include_directories(purlin INTERFACE $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                                            $<INSTALL_INTERFACE:include>)
set_target_properties(purlin PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib
                                        VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})

include(CMakePackageConfigHelpers)
write_basic_package_version_file(purlinConfigVersion.cmake COMPATIBILITY SameMinorVersion)
install(TARGETS purlin EXPORT purlin LIBRARY DESTINATION lib)
install(DIRECTORY include/purlin DESTINATION include)
install(EXPORT purlin NAMESPACE purlin:: FILE purlinConfig.cmake DESTINATION lib/cmake/purlin)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/purlinConfigVersion.cmake DESTINATION lib/cmake/purlin)
configure_file(purlin.pc.in purlin.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/purlin.pc DESTINATION lib/pkgconfig)

# Never built here. It tells clang-tidy and editors where the example's headers are.
add_library(worker_example OBJECT EXCLUDE_FROM_ALL ${PROJECT_SOURCE_DIR}/examples/worker/worker.cpp)
target_link_libraries(worker_example PRIVATE purlin)
