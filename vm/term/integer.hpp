#pragma once

#include <optional>
#include <span>

#include "vm/term/heap.hpp"

namespace purlin::vm {

/// The sign and magnitude of any integer term, in 64-bit limbs with the lowest first, as GMP has them.
class Limbs {
public:
    /// Integers with more limbs than this are a system_limit, as on the stock VM.
    static size_t max_count();

    explicit Limbs(Term integer) {
        if (integer.is_small()) {
            const int64_t value = integer.small_value();
            negative_ = value < 0;
            single_ = static_cast<Word>(negative_ ? -value : value);
            magnitude_ = {&single_, value == 0 ? 0U : 1U};
        } else {
            negative_ = integer.kind() == Kind::negative_bignum;
            magnitude_ = {&integer.as<Word>() + 1, header_words(integer.header())};
        }
    }
    Limbs(const Limbs&) = delete;
    Limbs& operator=(const Limbs&) = delete;

    bool negative() const { return negative_; }
    /// Without leading zero limbs, so empty for 0.
    std::span<const Word> magnitude() const { return magnitude_; }

private:
    bool negative_;
    Word single_ = 0;
    std::span<const Word> magnitude_;
};

/// The integer with this sign and magnitude, which may have leading zeros; none if it is too large.
Term make_integer(Heap& heap, bool negative, std::span<const Word> magnitude);
/// The integer part of a finite `value`.
Term integer_from_double(Heap& heap, double value);

// Each gives nothing for a term of another type, or out of range.
std::optional<int64_t> to_int64(Term term);
std::optional<uint64_t> to_uint64(Term term);
/// Takes integers and floats.
std::optional<double> to_double(Term term);

enum class IntegerOp : uint8_t { add, subtract, multiply, divide, remainder, bit_and, bit_or, bit_xor };

/// `left op right` on integer terms, with a divisor other than 0; none if the result is too large.
Term integer_arithmetic(Heap& heap, IntegerOp op, Term left, Term right);
/// Shifts left, or right for a negative `count`; none if the result is too large.
Term integer_shift(Heap& heap, Term integer, int64_t count);
/// Compares two numbers by value: negative, zero or positive.
int compare_numbers(Term left, Term right);

}  // namespace purlin::vm
