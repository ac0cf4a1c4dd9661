#pragma once

#include "stdlib/nif/environment.hpp"

// What the erl_nif.h of later releases declares. Purlin is built with any release's header, so the
// enumerations that have grown are plain integers here.

namespace purlin::stdlib::nif {

inline constexpr int utf8_encoding = 2;
enum class Option : uint8_t { delay_halt = 1, on_halt = 2, on_unload_thread = 3 };

}  // namespace purlin::stdlib::nif

#pragma GCC visibility push(default)
extern "C" {
#if ERL_NIF_MINOR_VERSION < 17
using ErlNifOption = int;
int enif_get_string_length(ErlNifEnv* env, ERL_NIF_TERM string, unsigned* out, ErlNifCharEncoding encoding);
int enif_make_new_atom(ErlNifEnv* env, const char* name, ERL_NIF_TERM* out, ErlNifCharEncoding encoding);
int enif_make_new_atom_len(ErlNifEnv* env, const char* name, size_t size, ERL_NIF_TERM* out,
                           ErlNifCharEncoding encoding);
int enif_set_option(ErlNifEnv* env, ErlNifOption option, ...);
#endif
#if ERL_NIF_MINOR_VERSION < 18
size_t enif_term_size(ERL_NIF_TERM term);
int enif_get_atom_cache_index(ErlNifEnv* env, ERL_NIF_TERM atom, unsigned* out);
unsigned enif_max_atom_cache_index();
#endif
}
#pragma GCC visibility pop
