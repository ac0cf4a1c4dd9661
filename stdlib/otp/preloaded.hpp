#pragma once

#include <string_view>

namespace purlin::stdlib {

/// The modules of erts that are there before any process runs.
inline constexpr std::string_view preloaded_modules[] = {
    "erl_init",   "init",        "erlang",    "erts_internal",   "erl_prim_loader", "erts_code_purger",
    "erl_tracer", "prim_buffer", "prim_eval", "prim_file",       "prim_inet",       "prim_zip",
    "zlib",       "atomics",     "counters",  "persistent_term",
};

/// These count as preloaded too, but few programs need them, so each is read when it is first asked for.
inline constexpr std::string_view deferred_modules[] = {"prim_socket", "prim_net", "socket_registry"};

}  // namespace purlin::stdlib
