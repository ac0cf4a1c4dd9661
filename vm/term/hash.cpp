#include "vm/term/hash.hpp"

#include <xxhash.h>

#include <vector>

#include "vm/support/small_vector.hpp"
#include "vm/term/bits.hpp"
#include "vm/term/fun.hpp"
#include "vm/term/identifier.hpp"

namespace purlin::vm {
namespace {

uint64_t hash_bits(BitSpan bits) {
    const size_t bytes = bits.size / 8;
    const size_t rest = bits.size % 8;
    const uint64_t seed = rest == 0 ? 0 : read_bits(bits.base, bits.offset + bytes * 8, rest) << 3 | rest;
    if (bits.is_aligned()) return XXH3_64bits_withSeed(bits.base + bits.offset / 8, bytes, seed);
    std::vector<uint8_t> aligned(bytes);
    copy_bits(aligned.data(), 0, bits.subspan(0, bytes * 8));
    return XXH3_64bits_withSeed(aligned.data(), bytes, seed);
}

constexpr uint64_t seed = 0x243F6A8885A308D3;
uint64_t absorbed(uint64_t hash, uint64_t value) {
    return (std::rotl(hash, 29) ^ value) * 0x9E3779B97F4A7C15;
}

uint64_t hash_word(Term term) { return term.is_atom() ? atom_entries[term.payload()].hash : term.raw(); }

/// The hash of a term that has no subterms.
uint64_t hash_leaf(Term term) {
    if (term.is_float()) return std::bit_cast<uint64_t>(term.float_value() + 0.0);  // -0.0 becomes 0.0
    if (term.is_bitstring()) return hash_bits(Bitstring(term).bits());
    if (term.is_local_ref()) return ref_number(term);
    if (term.is_external()) {
        const External& external = term.as<External>();
        return XXH3_64bits_withSeed(external.id.data(), sizeof external.id,
                                    hash_word(external.node) + external.creation);
    }
    return XXH3_64bits(term.object(), (header_words(term.header()) + 1) * sizeof(Term));
}

}  // namespace

[[gnu::noinline]] static uint64_t hash_by_walking(Term term) {
    SmallVector<Term> pending;
    uint64_t hash = seed;
    const auto absorb = [&](uint64_t value) { hash = absorbed(hash, value); };
    const auto visit = [&](Term child) {
        if (child.is_word_comparable())
            absorb(hash_word(child));
        else
            pending.push_back(child);
    };
    for (;;) {
        if (term.is_cons()) {
            for (; term.is_cons(); term = term.tail()) visit(term.head());
            absorb(tag::cons);
            visit(term);
        } else if (term.is_fun()) {
            const FunEntry& entry = Fun(term).entry();
            absorb(hash_word(entry.module) + (entry.is_external ? hash_word(entry.name) : entry.index));
            for (const Term captured : Fun(term).captured()) visit(captured);
        } else if (term.is_boxed() && term.kind() < Kind::fun) {
            absorb(term.header());
            for (size_t i = 1; i <= header_words(term.header()); ++i) visit(term.object()[i]);
        } else {
            absorb(hash_leaf(term));
        }
        if (pending.empty()) return mix_hash(hash);
        term = pending.pop_back();
    }
}

/// Most compound keys are tuples of words, which need no walk.
uint64_t deep_hash(Term term) {
    if (!term.is_tuple()) return hash_by_walking(term);
    uint64_t hash = absorbed(seed, term.header());
    for (const Term element : Tuple(term)) {
        if (!element.is_word_comparable()) return hash_by_walking(term);
        hash = absorbed(hash, hash_word(element));
    }
    return mix_hash(hash);
}

}  // namespace purlin::vm
