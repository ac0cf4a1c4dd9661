# Compiler, linker and output settings that every layer shares.

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -g1 -DNDEBUG")
set(CMAKE_CXX_STANDARD 23)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
set(PURLIN_LIBRARY_DIR ${PROJECT_BINARY_DIR}/lib/purlin)

find_program(CCACHE ccache)
if(CCACHE)
  set(CMAKE_CXX_COMPILER_LAUNCHER
      ${CMAKE_COMMAND} -E env CCACHE_BASEDIR=${PROJECT_SOURCE_DIR} CCACHE_NOHASHDIR=1 CCACHE_DEPEND=1
      CCACHE_SLOPPINESS=locale,pch_defines,time_macros ${CCACHE})
endif()

# Heap words are read both as terms and as object layouts, hence no strict aliasing.
add_compile_options(-Wall -Wextra -Werror -Wno-missing-designated-field-initializers -fno-strict-aliasing
                    -ftls-model=initial-exec)
add_link_options(-fuse-ld=lld-19 LINKER:--as-needed)
if(PURLIN_SANITIZE)
  add_compile_options(-fsanitize=${PURLIN_SANITIZE} -fno-sanitize-recover=all -fno-omit-frame-pointer -O1)
  add_link_options(-fsanitize=${PURLIN_SANITIZE})
  add_compile_definitions(PURLIN_SANITIZED)
endif()

find_package(Threads REQUIRED)
# The system's comes first: Purlin's own modules must run on the oldest release, whatever is first in PATH.
find_program(ERLC erlc HINTS /usr/bin REQUIRED)
file(REAL_PATH ${ERLC} erlc_path)
string(REGEX REPLACE "(/erts-[^/]*)?/bin/erlc$" "" erlc_root ${erlc_path})
set(PURLIN_OTP_ROOT ${erlc_root} CACHE PATH "The OTP installation that Purlin boots if it finds no other")
