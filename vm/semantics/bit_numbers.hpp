#pragma once

#include <optional>

#include "vm/semantics/bit_fields.hpp"
#include "vm/term/bits.hpp"

namespace purlin::vm {

// Numbers as the segments of bit syntax hold them.

/// At most 64 bits.
uint64_t read_word(BitSpan bits, bool is_little);
void write_word(uint8_t* base, size_t offset, size_t count, uint64_t value, bool is_little);
/// None if it is too large.
Term read_integer(Heap& heap, BitSpan bits, Segment segment);
void write_integer(uint8_t* base, size_t offset, size_t count, Term integer, bool is_little);

constexpr bool is_float_size(size_t bits) { return bits == 16 || bits == 32 || bits == 64; }
/// Nothing for an infinity or a NaN.
std::optional<double> decode_float(uint64_t word, size_t bits);
uint64_t encode_float(double value, size_t bits);

}  // namespace purlin::vm
