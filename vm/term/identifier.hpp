#pragma once

#include <array>

#include "vm/term/heap.hpp"

namespace purlin::vm {

/// Local pids number below this, so that they fit the 15 + 13 bits of every version of the wire format.
inline constexpr uint64_t pid_number_limit = uint64_t{1} << 28;

/// A pid, port or reference of another node. Unused words of `id` are 0.
struct External {
    static constexpr size_t words = 5;

    Word header;
    Term node;
    uint32_t creation;
    /// A pid has {number, serial}, a port {low, high} and a reference up to five words, lowest first.
    std::array<uint32_t, 5> id;

    /// How many words of `id` a reference had on the wire. It takes no part in comparisons.
    uint64_t& id_count() { return *reinterpret_cast<uint64_t*>(this + 1); }
};

/// `kind` is external_pid, external_port or external_ref.
inline Term make_external(Heap& heap, Kind kind, Term node, uint32_t creation, std::span<const uint32_t> id) {
    const Term term = heap.allocate_object(kind, External::words);
    auto& external = term.as<External>();
    external.node = node;
    external.creation = creation;
    for (size_t i = 0; i < external.id.size(); ++i) external.id[i] = i < id.size() ? id[i] : 0;
    external.id_count() = id.size();
    return term;
}

// A local reference is a 56-bit number. It is plain, or names a Resource, or can be a process's alias, and
// one number only ever has one of these forms.

/// A reference that carries its owner, so that a send to it needs no table.
struct AliasRef {
    Word header;
    Term plain;
    Term owner;
};

inline Term make_alias_ref(Heap& heap, Term plain, Term owner) {
    const Term term = heap.allocate_object(Kind::alias_ref, 2);
    term.as<AliasRef>().plain = plain;
    term.as<AliasRef>().owner = owner;
    return term;
}

/// The number of a local reference of any form.
inline uint64_t ref_number(Term ref) {
    if (ref.is_plain_ref()) return ref.payload();
    return ref.kind() == Kind::alias_ref ? ref.as<AliasRef>().plain.payload() : ref.as<Handle>().detail;
}

/// Threads take numbers in runs, so that they rarely share a cache line.
inline constexpr uint64_t references_in_a_run = 1024;
/// A plain reference that is unique in the OS process. Safe to call from any thread.
Term make_ref();
/// Skips the numbers below about this one. Skipping to the time makes it unlikely that a reference stored by
/// an earlier run equals a new one.
void start_references_at(uint64_t number);

}  // namespace purlin::vm
