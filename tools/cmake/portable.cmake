# lib/purlin/purlin-portable: all of Purlin in one file that needs only the C and C++ runtimes. A release gets it
# as its `erlexec`, and a bundle starts from its parts. See cli/pack_format.hpp.
add_executable(purlin_launcher cli/launcher/main.cpp)
target_include_directories(purlin_launcher PRIVATE ${PROJECT_SOURCE_DIR})
target_compile_options(purlin_launcher PRIVATE -fno-exceptions)
target_link_options(purlin_launcher PRIVATE LINKER:--strip-all)

# The command's own objects. These archives come before the shared libraries, which are then not needed.
add_executable(purlin_portable_vm $<TARGET_OBJECTS:purlin_command>)
foreach(library boost_context gmp md pcre2-8 re2 xxhash z zstd)
  target_link_libraries(purlin_portable_vm PRIVATE -l:lib${library}.a)
endforeach()
purlin_link_layers(purlin_portable_vm)
add_dependencies(purlin_portable_vm purlin_command)
target_link_options(purlin_portable_vm PRIVATE LINKER:--exclude-libs,ALL,--gc-sections,--strip-all)
set_target_properties(purlin_portable_vm PROPERTIES ENABLE_EXPORTS ON LINKER_LANGUAGE CXX)
set_target_properties(purlin_launcher purlin_portable_vm PROPERTIES
                      RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
find_library(PURLIN_ALLOCATOR mimalloc REQUIRED)

get_property(beams GLOBAL PROPERTY PURLIN_BEAMS)
add_custom_command(
  OUTPUT ${PURLIN_LIBRARY_DIR}/purlin-portable
  COMMAND ${PURLIN_OTP_ROOT}/bin/erl -noinput -boot no_dot_erlang -pa ${PURLIN_LIBRARY_DIR}/ebin
          -s purlin_portable main -extra ${PURLIN_LIBRARY_DIR} ${PROJECT_SOURCE_DIR}/LICENSE
          $<TARGET_FILE:purlin_launcher> $<TARGET_FILE:purlin_portable_vm> ${PURLIN_ALLOCATOR}
  DEPENDS purlin_launcher purlin_portable_vm purlin_keeper purlin_compiler purlin_tls purlin_bytecode ${beams}
  COMMENT "Packing the portable Purlin"
  VERBATIM)
add_custom_target(purlin_portable ALL DEPENDS ${PURLIN_LIBRARY_DIR}/purlin-portable)
