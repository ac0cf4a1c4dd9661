#include "vm/term/text.hpp"

#include <cstring>

#include "stdlib/nif/newer_api.hpp"

using namespace purlin::stdlib::nif;

namespace {

/// The size of the distribution's cache of atoms.
constexpr unsigned atom_cache_slots = 2039;

/// The value for UTF-8 lies outside the enumeration of an older header, so it is read as bytes.
bool is_utf8(const ErlNifCharEncoding& encoding) {
    int value = 0;
    static_assert(sizeof value == sizeof encoding);
    std::memcpy(&value, &encoding, sizeof value);
    return value == utf8_encoding;
}

/// False if the encoding has no such character.
bool append(std::string& text, int64_t character, bool as_utf8) {
    if (as_utf8 ? !is_code_point(character) : !std::in_range<uint8_t>(character)) return false;
    if (as_utf8)
        append_utf8(text, static_cast<char32_t>(character));
    else
        text += static_cast<char>(character);
    return true;
}

bool append_head(std::string& text, Term list, bool as_utf8) {
    return list.is_cons() && list.head().is_small() && append(text, list.head().small_value(), as_utf8);
}

std::optional<std::string> name_of(Term atom, bool as_utf8) {
    if (!atom.is_atom()) return std::nullopt;
    std::string name;
    for (auto rest = as_bytes(atom_text(atom)); !rest.empty();) {
        const auto [code_point, size] = decode_utf8(rest);
        if (!append(name, code_point, as_utf8)) return std::nullopt;
        rest = rest.subspan(size);
    }
    return name;
}

std::optional<std::string> to_utf8(std::string_view text, bool is_utf8_already) {
    if (!is_utf8_already) return latin1_to_utf8(text);
    return is_valid_utf8(text) ? std::optional(std::string(text)) : std::nullopt;
}

int store(Term atom, ERL_NIF_TERM* out) {
    if (!atom.is_none()) *out = to_nif(atom);
    return !atom.is_none();
}

ERL_NIF_TERM make_string(ErlNifEnv* env, std::string_view text, bool as_utf8) {
    if (!as_utf8) return to_nif(env->heap().make_string(text));
    return is_valid_utf8(text) ? to_nif(make_unicode_string(env->heap(), text)) : enif_make_badarg(env);
}

}  // namespace

int enif_make_new_atom_len(ErlNifEnv* /*env*/, const char* name, size_t size, ERL_NIF_TERM* out,
                           ErlNifCharEncoding encoding) {
    const auto text = to_utf8({name, size}, is_utf8(encoding));
    return text && store(intern(*text, atom_limit()), out);
}

int enif_make_new_atom(ErlNifEnv* /*env*/, const char* name, ERL_NIF_TERM* out, ErlNifCharEncoding encoding) {
    const auto text = to_utf8(name, is_utf8(encoding));
    return text && store(intern(*text, atom_limit()), out);
}

ERL_NIF_TERM enif_make_atom_len(ErlNifEnv* env, const char* name, size_t size) {
    ERL_NIF_TERM atom = 0;
    return enif_make_new_atom_len(env, name, size, &atom, ERL_NIF_LATIN1) ? atom : enif_make_badarg(env);
}

ERL_NIF_TERM enif_make_atom(ErlNifEnv* env, const char* name) {
    return enif_make_atom_len(env, name, std::strlen(name));
}

int enif_make_existing_atom_len(ErlNifEnv* /*env*/, const char* name, size_t size, ERL_NIF_TERM* out,
                                ErlNifCharEncoding encoding) {
    const auto text = to_utf8({name, size}, is_utf8(encoding));
    return text && store(find_atom(*text), out);
}

int enif_make_existing_atom(ErlNifEnv* /*env*/, const char* name, ERL_NIF_TERM* out,
                            ErlNifCharEncoding encoding) {
    const auto text = to_utf8(name, is_utf8(encoding));
    return text && store(find_atom(*text), out);
}

int enif_get_atom(ErlNifEnv* /*env*/, ERL_NIF_TERM atom, char* out, unsigned capacity,
                  ErlNifCharEncoding encoding) {
    const auto name = name_of(from_nif(atom), is_utf8(encoding));
    if (!name || name->size() >= capacity) return 0;
    std::memcpy(out, name->c_str(), name->size() + 1);
    return static_cast<int>(name->size() + 1);
}

int enif_get_atom_length(ErlNifEnv* /*env*/, ERL_NIF_TERM atom, unsigned* out, ErlNifCharEncoding encoding) {
    const auto name = name_of(from_nif(atom), is_utf8(encoding));
    if (name) *out = static_cast<unsigned>(name->size());
    return name.has_value();
}

int enif_get_atom_cache_index(ErlNifEnv* /*env*/, ERL_NIF_TERM atom, unsigned* out) {
    if (from_nif(atom).is_atom()) *out = static_cast<unsigned>(from_nif(atom).payload() % atom_cache_slots);
    return from_nif(atom).is_atom();
}

unsigned enif_max_atom_cache_index() { return atom_cache_slots - 1; }

ERL_NIF_TERM enif_make_string_len(ErlNifEnv* env, const char* text, size_t size,
                                  ErlNifCharEncoding encoding) {
    return make_string(env, {text, size}, is_utf8(encoding));
}

ERL_NIF_TERM enif_make_string(ErlNifEnv* env, const char* text, ErlNifCharEncoding encoding) {
    return make_string(env, text, is_utf8(encoding));
}

int enif_get_string(ErlNifEnv* /*env*/, ERL_NIF_TERM string, char* out, unsigned capacity,
                    ErlNifCharEncoding encoding) {
    if (capacity == 0) return 0;
    size_t size = 0;
    for (Term rest = from_nif(string); !rest.is_nil(); rest = rest.tail()) {
        std::string character;
        if (!append_head(character, rest, is_utf8(encoding))) return out[0] = 0;
        if (size + character.size() >= capacity) {
            out[size] = 0;
            return -static_cast<int>(size + 1);
        }
        size += character.copy(out + size, character.size());
    }
    out[size] = 0;
    return static_cast<int>(size + 1);
}

int enif_get_string_length(ErlNifEnv* /*env*/, ERL_NIF_TERM string, unsigned* out,
                           ErlNifCharEncoding encoding) {
    std::string text;
    for (Term rest = from_nif(string); !rest.is_nil(); rest = rest.tail())
        if (!append_head(text, rest, is_utf8(encoding))) return 0;
    *out = static_cast<unsigned>(text.size());
    return 1;
}
