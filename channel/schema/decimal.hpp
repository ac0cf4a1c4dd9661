#pragma once

#include <compare>
#include <cstdint>
#include <string_view>

#include "channel/schema/budget.hpp"

namespace purlin::channel::schema {

/// A JSON number, exactly: `digits` times ten to the `exponent`. The digits neither start nor end with 0, so
/// each number has one form. Zero has no digits and no sign.
struct Decimal {
    /// `text` must be a JSON number. The digits are written to `room`, which must be as long as `text`.
    static Decimal parse(std::string_view text, char* room);

    bool is_integer() const { return exponent >= 0; }
    bool is_positive() const { return !negative && !digits.empty(); }
    /// For an integer that is not negative. One that is too large gives the largest count.
    uint64_t to_count() const;
    /// `divisor` must be positive.
    bool is_multiple_of(const Decimal& divisor, Budget& budget) const;
    std::strong_ordering operator<=>(const Decimal& other) const;

    std::string_view digits;
    int64_t exponent = 0;
    bool negative = false;
};

}  // namespace purlin::channel::schema
