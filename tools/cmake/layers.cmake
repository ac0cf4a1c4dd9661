# purlin_layer(NAME [EXCLUDE regex] [FUZZED regex]) makes the library purlin_NAME from the C++ files under the
# current folder, and compiles the Erlang modules beside them into lib/purlin/ebin. With AddressSanitizer, the
# FUZZED files report their coverage to libFuzzer; the others are spared the cost.
function(purlin_layer name)
  cmake_parse_arguments(ARG "" "EXCLUDE;FUZZED" "" ${ARGN})
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} *.cpp)
  if(ARG_EXCLUDE)
    list(FILTER sources EXCLUDE REGEX ${ARG_EXCLUDE})
  endif()
  add_library(purlin_${name} STATIC ${sources})
  target_include_directories(purlin_${name} PUBLIC ${PROJECT_SOURCE_DIR})
  purlin_use_standard_headers(purlin_${name})
  if(ARG_FUZZED AND PURLIN_SANITIZE MATCHES "address")
    list(FILTER sources INCLUDE REGEX ${ARG_FUZZED})
    set_property(SOURCE ${sources} APPEND PROPERTY COMPILE_OPTIONS
                 -fsanitize-coverage=inline-8bit-counters,pc-table,trace-cmp)
  endif()
  purlin_bytecode(${name} ${CMAKE_CURRENT_SOURCE_DIR})
endfunction()

add_custom_target(purlin_bytecode ALL)

function(purlin_bytecode name folder)
  file(GLOB_RECURSE modules CONFIGURE_DEPENDS ${folder}/*.erl)
  file(GLOB_RECURSE headers CONFIGURE_DEPENDS ${folder}/*.hrl)
  if(NOT modules)
    return()
  endif()
  set(ebin ${PURLIN_LIBRARY_DIR}/ebin)
  list(TRANSFORM modules REPLACE "^.*/(.*)\\.erl$" "${ebin}/\\1.beam" OUTPUT_VARIABLE beams)
  add_custom_command(
    OUTPUT ${beams}
    COMMAND ${CMAKE_COMMAND} -E make_directory ${ebin}
    COMMAND ${ERLC} -Werror +debug_info +deterministic +warn_missing_spec -o ${ebin} ${modules}
    DEPENDS ${modules} ${headers}
    COMMENT "Compiling the Erlang modules of ${name}")
  add_custom_target(purlin_${name}_bytecode DEPENDS ${beams})
  add_dependencies(purlin_bytecode purlin_${name}_bytecode)
  set_property(GLOBAL APPEND PROPERTY PURLIN_BEAMS ${beams})
endfunction()

# Links a program with every layer, and any more that are named. It takes them whole, because NIF libraries
# call functions that nothing in the program does.
function(purlin_link_layers target)
  foreach(layer ${ARGN} channel distribution stdlib vm)
    if(TARGET purlin_${layer})
      target_link_libraries(${target} PRIVATE purlin_${layer})
      target_sources(${target} PRIVATE $<TARGET_OBJECTS:purlin_${layer}>)
    endif()
  endforeach()
  add_dependencies(${target} purlin_bytecode purlin_keeper purlin_compiler)
endfunction()
