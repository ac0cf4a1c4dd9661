# Lays out lib/purlin as an OTP root: links to the installed libraries and helper programs, with Purlin in
# place of the emulator. A script that finds `erl` there, or through a node's bindir, stays on Purlin.
file(GLOB erts_folder RELATIVE ${PURLIN_OTP_ROOT} ${PURLIN_OTP_ROOT}/erts-*)
if(NOT erts_folder)
  message(FATAL_ERROR "Building Purlin needs Erlang/OTP, which is not in ${PURLIN_OTP_ROOT}; set PURLIN_OTP_ROOT")
endif()
list(GET erts_folder -1 erts_folder)
set(root ${PURLIN_LIBRARY_DIR})
file(MAKE_DIRECTORY ${root}/bin ${root}/${erts_folder})

foreach(tool erl erlc erlexec escript)
  file(CREATE_LINK ../../../bin/purlin ${root}/bin/${tool} SYMBOLIC)
endforeach()
foreach(tool epmd erl_call heart run_erl to_erl)
  file(CREATE_LINK ${PURLIN_OTP_ROOT}/${erts_folder}/bin/${tool} ${root}/bin/${tool} SYMBOLIC)
endforeach()
foreach(entry lib releases usr ${erts_folder}/include bin/no_dot_erlang.boot bin/start.boot bin/start_clean.boot
              bin/start_sasl.boot)
  if(EXISTS ${PURLIN_OTP_ROOT}/${entry})
    file(CREATE_LINK ${PURLIN_OTP_ROOT}/${entry} ${root}/${entry} SYMBOLIC)
  endif()
endforeach()
file(CREATE_LINK ../bin ${root}/${erts_folder}/bin SYMBOLIC)
