purlin_layer(distribution EXCLUDE "^tls/" FUZZED "^(wire|node)/")
target_link_libraries(purlin_distribution PUBLIC purlin_stdlib PRIVATE md ${CMAKE_DL_LIBS})

find_package(OpenSSL 3 REQUIRED)
add_library(purlin_tls MODULE tls/openssl_stream.cpp transport/stream.cpp)
target_include_directories(purlin_tls PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(purlin_tls PRIVATE OpenSSL::SSL)
set_target_properties(purlin_tls PROPERTIES PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${PURLIN_LIBRARY_DIR})
add_dependencies(purlin_distribution purlin_tls)
