# LLVM runs in a process of its own, so that its memory goes when it is idle and its faults stay out of the node.
# Linked statically and at a fixed address, it starts ten times sooner than the shared library, in half the memory.
find_program(LLVM_CONFIG llvm-config-19 REQUIRED)
execute_process(COMMAND ${LLVM_CONFIG} --includedir OUTPUT_VARIABLE llvm_headers OUTPUT_STRIP_TRAILING_WHITESPACE)
execute_process(COMMAND ${LLVM_CONFIG} --link-static --libfiles orcjit native OUTPUT_VARIABLE llvm_libraries)
separate_arguments(llvm_libraries UNIX_COMMAND ${llvm_libraries})

file(GLOB sources CONFIGURE_DEPENDS llvm/*.cpp)
add_executable(purlin_compiler ${sources})
set_target_properties(purlin_compiler PROPERTIES OUTPUT_NAME purlin-compiler
                                                 RUNTIME_OUTPUT_DIRECTORY ${PURLIN_LIBRARY_DIR})
target_include_directories(purlin_compiler PRIVATE ${PROJECT_SOURCE_DIR})
target_include_directories(purlin_compiler SYSTEM PRIVATE ${llvm_headers})
# A sanitizer would see nothing of LLVM, which is nearly all of it.
target_compile_options(purlin_compiler PRIVATE -fno-sanitize=all)
target_link_options(purlin_compiler PRIVATE -fno-sanitize=all -no-pie LINKER:--gc-sections,--icf=all,--strip-all)
target_link_libraries(purlin_compiler PRIVATE ${llvm_libraries} z zstd)
