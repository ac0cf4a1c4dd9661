#pragma once

#include "vm/term/atom.hpp"

namespace purlin::vm {

constexpr uint64_t mix_hash(uint64_t value) {
    value = (value ^ value >> 32) * 0x9E3779B97F4A7C15;
    return (value ^ value >> 29) * 0xBF58476D1CE4E5B9;
}

uint64_t deep_hash(Term term);

/// The VM's own hash, for maps and tables: equal for terms that are `=:=`, wherever they lie. Its high bits
/// are the best mixed. It may change between releases, unlike erlang:phash2.
inline uint64_t hash_term(Term term) {
    if (!term.is_word_comparable()) return deep_hash(term);
    return mix_hash(term.is_atom() ? atom_entries[term.payload()].hash : term.raw());
}

}  // namespace purlin::vm
