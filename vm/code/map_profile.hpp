#pragma once

#include "vm/code/instruction.hpp"

namespace purlin::vm {

/// Where the first small map that a map_put met had the instruction's keys. Compiled code checks for that
/// shape, and then needs no search. The instruction's `a` is the word that holds it.
class MapProfile {
public:
    static constexpr size_t max_keys = 11;

    static MapProfile of(const Instruction& in) {
        return MapProfile(in.a.is(Operand::Kind::address) ? word_of(in).load(std::memory_order_relaxed) : 0);
    }
    explicit MapProfile(Word size) : word_(size) {}
    void keep(const Instruction& in) const { word_of(in).store(word_, std::memory_order_relaxed); }

    /// Of the map; 0 if no map has had all the keys.
    size_t size() const { return word_ % (1U << size_bits); }
    size_t place_of(size_t key) const { return (word_ >> shift_of(key)) % (1U << place_bits); }
    void set_place(size_t key, size_t place) { word_ |= Word{place} << shift_of(key); }

    // The operands of a map_put.
    static Operand map(const Instruction& in) { return in.list(in.b)[0]; }
    static size_t key_count(const Instruction& in) { return in.list(in.b).size() / 2 - 1; }
    static Operand key(const Instruction& in, size_t index) { return in.list(in.b)[2 + 2 * index]; }
    static Operand value(const Instruction& in, size_t index) { return in.list(in.b)[3 + 2 * index]; }

private:
    static constexpr size_t size_bits = 6;
    static constexpr size_t place_bits = 5;

    static size_t shift_of(size_t key) { return size_bits + place_bits * key; }
    static std::atomic<Word>& word_of(const Instruction& in) {
        return *reinterpret_cast<std::atomic<Word>*>(reinterpret_cast<Word>(&in) +
                                                     in.a.index() * sizeof(Word));
    }

    Word word_;
};

}  // namespace purlin::vm
