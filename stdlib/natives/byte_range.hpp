#pragma once

#include <optional>

#include "vm/term/tuple.hpp"

namespace purlin::stdlib {

struct ByteRange {
    size_t begin;
    size_t end;

    size_t size() const { return end - begin; }

    /// The range that a position and a length, which may be negative, name within `limit` bytes.
    static std::optional<ByteRange> within(size_t limit, vm::Term position, vm::Term length) {
        if (!position.is_small() || !length.is_small()) return std::nullopt;
        const int64_t one = position.small_value();
        const int64_t other = one + length.small_value();
        const auto begin = static_cast<size_t>(one < other ? one : other);
        const auto end = static_cast<size_t>(one < other ? other : one);
        return begin <= end && end <= limit ? std::optional(ByteRange{begin, end}) : std::nullopt;
    }
    static std::optional<ByteRange> within(size_t limit, vm::Term pair) {
        return pair.is_tuple(2) ? within(limit, vm::Tuple(pair)[0], vm::Tuple(pair)[1]) : std::nullopt;
    }
};

}  // namespace purlin::stdlib
