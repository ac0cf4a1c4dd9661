#pragma once

#include "vm/jit/emitter.hpp"
#include "vm/term/bits.hpp"

// Fields of bit syntax, held in the words of generated code.
namespace purlin::vm::jit {

inline constexpr uint32_t word_bits = 64;
/// With any offset into a byte, this many bits still fit a word.
inline constexpr uint32_t max_chunk_bits = 56;
inline constexpr size_t max_heap_bits = HeapBinary::max_bytes * 8;

inline Expr is_whole_bytes(Expr bits) { return equal(bits & 7, 0); }
inline Expr whole_bytes(Expr bits) { return shift_down(bits, 3); }
inline Expr low_bits(Expr word, uint32_t count) { return word & ((uint64_t{1} << count) - 1); }
/// Reverses the bytes of the low `bits`.
inline Expr swap_bytes(Expr word, uint32_t bits) {
    return shift_down(apply(Unary::swap_bytes, word), word_bits - bits);
}

}  // namespace purlin::vm::jit
