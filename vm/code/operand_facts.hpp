#pragma once

#include "vm/code/instruction.hpp"

namespace purlin::vm {

/// What the compiler has proved of an operand, as far as that saves a test.
enum class Fact : uint8_t {
    none,
    short_integer,   // so short that no product of two overflows a small integer
    medium_integer,  // no sum or difference of two does
    word,            // word-comparable
    tuple,
};

constexpr Fact fact_of_range(int64_t lowest, int64_t highest) {
    const auto is_within = [&](int bits) {
        return lowest >= -(int64_t{1} << bits) && highest < int64_t{1} << bits;
    };
    return is_within(29) ? Fact::short_integer : is_within(59) ? Fact::medium_integer : Fact::none;
}

constexpr bool is_small(Fact fact) { return fact == Fact::short_integer || fact == Fact::medium_integer; }
constexpr bool is_word_comparable(Fact fact) { return is_small(fact) || fact == Fact::word; }

/// The facts of operands `a` and `b`, which these instructions keep in `n`.
struct OperandFacts {
    static constexpr bool are_kept_by(Op op) { return traits(op).has(effect::has_facts); }
    static OperandFacts of(const Instruction& in) {
        const uint8_t packed = are_kept_by(in.op) ? in.n() : 0;
        return {static_cast<Fact>(packed & 15), static_cast<Fact>(packed >> 4)};
    }
    uint8_t pack() const { return static_cast<uint8_t>(static_cast<int>(a) | static_cast<int>(b) << 4); }

    bool are_small() const { return is_small(a) && is_small(b); }
    bool rule_out_overflow(Op op) const {
        if (op == Op::multiply) return a == Fact::short_integer && b == Fact::short_integer;
        return (op == Op::add || op == Op::subtract) && are_small();
    }

    Fact a = Fact::none;
    Fact b = Fact::none;
};

}  // namespace purlin::vm
