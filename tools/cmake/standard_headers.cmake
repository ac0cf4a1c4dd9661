# Precompiles standard_headers.hpp. CMake's own way records the build folder in the result, which would keep
# ccache from sharing objects between checkouts.
string(TOUPPER ${CMAKE_BUILD_TYPE} configuration)
separate_arguments(flags UNIX_COMMAND "${CMAKE_CXX_FLAGS} ${CMAKE_CXX_FLAGS_${configuration}}")
get_directory_property(options COMPILE_OPTIONS)
set(source ${CMAKE_CURRENT_LIST_DIR}/standard_headers.hpp)
set(PURLIN_PCH ${PROJECT_BINARY_DIR}/standard_headers.pch)
add_custom_command(
  OUTPUT ${PURLIN_PCH}
  COMMAND ${CMAKE_CXX_COMPILER} ${flags} ${options} -std=c++2b -fPIC -fvisibility=hidden -fpch-instantiate-templates
          -Xclang -fno-pch-timestamp -MD -MF ${PURLIN_PCH}.d -x c++-header -o ${PURLIN_PCH} - < ${source}
  DEPENDS ${source}
  DEPFILE ${PURLIN_PCH}.d
  WORKING_DIRECTORY /
  COMMENT "Precompiling the standard headers")
add_custom_target(purlin_standard_headers DEPENDS ${PURLIN_PCH})
set(CMAKE_CXX_COMPILE_OPTIONS_PIE -fPIC) # so that programs match it too

# For a target that is compiled with the project's usual flags.
function(purlin_use_standard_headers target)
  target_compile_options(${target} PRIVATE "SHELL:-include-pch ${PURLIN_PCH}")
  add_dependencies(${target} purlin_standard_headers)
endfunction()
