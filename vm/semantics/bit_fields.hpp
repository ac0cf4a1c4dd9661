#pragma once

#include "vm/term/term.hpp"

namespace purlin::vm {

/// What building a bitstring costs of a time slice.
inline constexpr size_t bits_per_reduction = 4096;

// Descriptions of the segments of bit syntax. Each packs into a small integer, to be an ordinary operand.

enum class SegmentType : uint8_t {
    integer,
    float_,
    binary,
    utf8,
    utf16,
    utf32,
    string,
    append,
    private_append,
    skip
};

struct Segment {
    SegmentType type = SegmentType::integer;
    bool is_little = false;
    bool is_signed = false;
    uint16_t unit = 1;
    uint16_t position = 0;           // in the source expression, for error messages
    bool has_computed_size = false;  // so that `all` is a wrong size, and not the mark of a whole bitstring

    Term pack() const {
        return Term::small(static_cast<uint64_t>(type) | uint64_t{is_little} << 4 | uint64_t{is_signed} << 5 |
                           uint64_t{has_computed_size} << 6 | uint64_t{unit} << 8 | uint64_t{position} << 24);
    }
    static Segment unpack(Term packed) {
        const auto bits = static_cast<uint64_t>(packed.small_value());
        return {static_cast<SegmentType>(bits & 15),
                (bits >> 4 & 1) != 0,
                (bits >> 5 & 1) != 0,
                static_cast<uint16_t>(bits >> 8),
                static_cast<uint16_t>(bits >> 24),
                (bits >> 6 & 1) != 0};
    }
};

/// At least `bits`, and after them a multiple of `unit`.
struct MatchBounds {
    static constexpr uint64_t max_bits = (uint64_t{1} << 44) - 1;  // which no bitstring has
    static constexpr uint32_t max_unit = UINT16_MAX;

    uint64_t bits;
    uint32_t unit;

    bool are_met_by(uint64_t left) const {
        return left >= bits &&
               (std::has_single_bit(unit) ? (left - bits) & (unit - 1) : (left - bits) % unit) == 0;
    }

    Term pack() const { return Term::small(bits << 16 | unit); }
    static MatchBounds unpack(Term packed) {
        const auto word = static_cast<uint64_t>(packed.small_value());
        return {word >> 16, static_cast<uint32_t>(word & max_unit)};
    }
};

/// An integer field of constant size that always fits a small integer. Little-endian ones are whole bytes.
struct FixedField {
    static constexpr uint32_t max_bits = 48;

    uint32_t bits;
    bool is_little = false;
    bool is_signed = false;
    uint64_t value = 0;  // what a literal field must hold

    Term pack() const {
        return Term::small(bits | uint64_t{is_little} << 6 | uint64_t{is_signed} << 7 | value << 8);
    }
    static FixedField unpack(Term packed) {
        const auto word = static_cast<uint64_t>(packed.small_value());
        return {static_cast<uint32_t>(word & 63), (word >> 6 & 1) != 0, (word >> 7 & 1) != 0, word >> 8};
    }
};

}  // namespace purlin::vm
