# The boot script of a node without the kernel application; see cli/purlin_bare_boot.erl. It suits every release.
string(JOIN ", " steps
  "{path, []}" "{primLoad, [purlin_bare_boot]}" "{apply, {purlin_bare_boot, find_libraries, []}}"
  "{primLoad, [error_handler]}" "{kernel_load_completed}" "{apply, {purlin_bare_boot, run, []}}")
set(script "{script, {\"Purlin\", \"bare\"}, [${steps}]}")
add_custom_command(
  OUTPUT ${PURLIN_LIBRARY_DIR}/bare.boot
  COMMAND ${PURLIN_OTP_ROOT}/bin/erl -noinput -boot no_dot_erlang -eval
          "ok = file:write_file(\"bare.boot\", term_to_binary(${script})), halt()."
  DEPENDS ${CMAKE_CURRENT_LIST_FILE}
  WORKING_DIRECTORY ${PURLIN_LIBRARY_DIR}
  COMMENT "Writing the bare boot script"
  VERBATIM)
add_custom_target(purlin_bare_boot DEPENDS ${PURLIN_LIBRARY_DIR}/bare.boot)
add_dependencies(purlin_command purlin_bare_boot)
