#pragma once

#include <string_view>

#include "vm/term/term.hpp"

namespace purlin::vm {

// Atoms whose value is the same in every run, so that they are constants to C++ and to compiled code.
// clang-format off
#define PURLIN_FIXED_ATOMS(X) \
    X(false_, "false") X(true_, "true") X(ok, "ok") X(error, "error") X(exit, "exit") X(throw_, "throw") \
    X(undefined, "undefined") X(badarg, "badarg") X(badarith, "badarith") X(system_limit, "system_limit") \
    X(normal, "normal") X(kill, "kill") X(killed, "killed") X(noproc, "noproc") X(infinity, "infinity") \
    X(erlang, "erlang") X(EXIT, "EXIT") X(DOWN, "DOWN") X(process, "process") X(port, "port") X(all, "all")
// clang-format on

namespace atom {
enum class Fixed : uint8_t {
#define PURLIN_ATOM(name, text) name,
    PURLIN_FIXED_ATOMS(PURLIN_ATOM)
#undef PURLIN_ATOM
        count
};
#define PURLIN_ATOM(name, text) inline constexpr Term name = Term::atom_at(static_cast<size_t>(Fixed::name));
PURLIN_FIXED_ATOMS(PURLIN_ATOM)
#undef PURLIN_ATOM
}  // namespace atom

/// Atoms that programs make from data stop here. The rest of the table is kept for code, so that a node which
/// has reached the limit can still load the modules that report it.
size_t atom_limit();
size_t max_atoms();
/// Only before the OS process has a second thread or a Runtime. Throws std::bad_alloc.
void set_atom_limit(size_t limit);
inline constexpr size_t max_atom_characters = 255;

// The atom table is shared by every node in the OS process and is safe to use from any thread.

/// The atom spelt by valid UTF-8 `text`; none if that is too long, or new to a table of `limit` atoms.
Term intern(std::string_view text, size_t limit = max_atoms());
/// The atom spelt by `text` if it already exists, else none.
Term find_atom(std::string_view text);
size_t atom_count();

struct AtomEntry {
    const char* text;
    uint64_t prefix;  // the first eight bytes, big-endian: most comparisons end here
    uint32_t size;
    uint32_t hash;  // of the text, so that hash order is the same in every run
};
extern AtomEntry* atom_entries;

/// UTF-8, followed by a NUL, and valid for ever.
inline std::string_view atom_text(Term atom) {
    const AtomEntry& entry = atom_entries[atom.payload()];
    return {entry.text, entry.size};
}

template <size_t Size>
struct AtomSpelling {
    consteval AtomSpelling(const char (&literal)[Size]) {
        for (size_t i = 0; i < Size; ++i) text[i] = literal[i];
    }
    char text[Size]{};
};

/// `"name"_atom` is interned on first use.
template <AtomSpelling Spelling>
Term operator""_atom() {
    static const Term interned = intern({Spelling.text, sizeof(Spelling.text) - 1});
    return interned;
}

}  // namespace purlin::vm
