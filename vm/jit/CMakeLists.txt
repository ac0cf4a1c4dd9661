# The JIT is a plug-in, so that a VM which never gets hot never pays for loading LLVM.
find_program(LLVM_CONFIG llvm-config-19 REQUIRED)
execute_process(COMMAND ${LLVM_CONFIG} --includedir OUTPUT_VARIABLE llvm_headers OUTPUT_STRIP_TRAILING_WHITESPACE)
execute_process(COMMAND ${LLVM_CONFIG} --libfiles OUTPUT_VARIABLE llvm_library OUTPUT_STRIP_TRAILING_WHITESPACE)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(purlin_jit MODULE ${sources})
set_target_properties(purlin_jit PROPERTIES PREFIX "" OUTPUT_NAME jit LIBRARY_OUTPUT_DIRECTORY ${PURLIN_LIBRARY_DIR})
target_include_directories(purlin_jit PRIVATE ${PROJECT_SOURCE_DIR})
target_include_directories(purlin_jit SYSTEM PRIVATE ${llvm_headers})
target_compile_options(purlin_jit PRIVATE -O1) # LLVM itself takes nearly all of the time
target_link_libraries(purlin_jit PRIVATE ${llvm_library})
if(NOT PURLIN_SANITIZE)
  target_link_options(purlin_jit PRIVATE LINKER:--no-undefined)
endif()
