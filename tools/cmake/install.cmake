# What `cmake --install` and `cpack` deliver. The command finds lib/purlin relative to itself, so the tree may
# be moved.
install(TARGETS purlin_command RUNTIME DESTINATION bin)
install(DIRECTORY ${PURLIN_LIBRARY_DIR} DESTINATION lib USE_SOURCE_PERMISSIONS)
install(FILES ${PROJECT_SOURCE_DIR}/docs/purlin.1 DESTINATION share/man/man1)
install(FILES completion.bash DESTINATION share/bash-completion/completions RENAME purlin)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs ${PROJECT_SOURCE_DIR}/examples DESTINATION share/doc/purlin
        OPTIONAL PATTERN purlin.1 EXCLUDE)
install(FILES ${PROJECT_SOURCE_DIR}/README.md ${PROJECT_SOURCE_DIR}/LICENSE DESTINATION share/doc/purlin OPTIONAL)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The Purlin project")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "Virtual machine for Erlang and Elixir, with an LLVM JIT")
set(CPACK_PACKAGE_DESCRIPTION "Runs unmodified OTP 25 to 29 and Elixir, and adds clustering, channels and log fan-in.")
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION interpreters)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "erlang-base (>= 1:25), libsqlite3-0")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS erlang-nox)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
include(CPack)
