#include "stdlib/code/stock_builtins.hpp"

#include <algorithm>

#include "vm/term/atom.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

struct Named {
    std::string_view module;
    std::string_view name;
    uint32_t arity;
    unsigned last_release = Release::newest;
};

/// Built into stock, and missing here.
constexpr Named missing[] = {{"erl_ddll", "demonitor", 1},
                             {"erl_ddll", "format_error_int", 1},
                             {"erl_ddll", "info", 2},
                             {"erl_ddll", "loaded_drivers", 0},
                             {"erl_ddll", "monitor", 2},
                             {"erl_ddll", "try_load", 3},
                             {"erl_ddll", "try_unload", 2},
                             {"erts_debug", "copy_shared", 2},
                             {"erts_debug", "dirty", 3},
                             {"erts_debug", "dirty_cpu", 2},
                             {"erts_debug", "dirty_io", 2},
                             {"erts_debug", "disassemble", 1},
                             {"erts_debug", "display", 1, 25},
                             {"erts_debug", "dist_ext_to_term", 2},
                             {"erts_debug", "get_internal_state", 1},
                             {"erts_debug", "instructions", 0},
                             {"erts_debug", "interpreter_size", 0},
                             {"erts_debug", "lcnt_clear", 0},
                             {"erts_debug", "lcnt_collect", 0},
                             {"erts_debug", "lcnt_control", 1},
                             {"erts_debug", "lcnt_control", 2},
                             {"erts_debug", "map_info", 1},
                             {"erts_debug", "set_internal_state", 2},
                             {"erts_debug", "size_shared", 1}};

/// Natives here, and Erlang code on stock.
constexpr Named replaced[] = {{"erlang", "hibernate", 0},
                              {"erlang", "max", 2, 25},
                              {"erlang", "min", 2, 25},
                              {"erlang", "memory", 0},
                              {"erlang", "memory", 1}};

/// On stock, what is a native here is a NIF or Erlang code in these.
constexpr std::string_view modules_without_builtins[] = {"auth",
                                                         "inet6_tcp_dist",
                                                         "inet_gethost_native",
                                                         "inet_tcp_dist",
                                                         "prim_buffer",
                                                         "prim_inet",
                                                         "prim_net",
                                                         "prim_socket",
                                                         "prim_tty",
                                                         "socket_registry",
                                                         "zlib",
                                                         "zstd"};

}  // namespace

bool is_stock_builtin(const Mfa& mfa, bool is_native, Release release) {
    const std::string_view module = atom_text(mfa.module);
    const std::string_view name = atom_text(mfa.name);
    const auto is_it = [&](const Named& other) {
        return other.module == module && other.name == name && other.arity == mfa.arity &&
               release.number <= other.last_release;
    };
    if (!is_native) return std::ranges::any_of(missing, is_it);
    if (module == "prim_file")
        return name.starts_with("internal_") ? !name.ends_with("_nif") : name == "is_translatable";
    return std::ranges::count(modules_without_builtins, module) == 0 && std::ranges::none_of(replaced, is_it);
}

}  // namespace purlin::stdlib
