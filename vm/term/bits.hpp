#pragma once

#include <span>
#include <string_view>

#include "vm/term/heap.hpp"

namespace purlin::vm {

/// A bitstring of at most `max_bytes`, stored in the heap after this header.
struct HeapBinary {
    static constexpr size_t max_bytes = 64;
    static constexpr size_t max_words = 2 + max_bytes / sizeof(Word);

    Word header;
    size_t bit_size;
    uint8_t* data() { return reinterpret_cast<uint8_t*>(this + 1); }
};

/// A bitstring that lies in a Buffer.
struct Slice {
    static constexpr size_t words = 5;

    Word header;
    size_t bit_size;
    uint8_t* base;  // the start of the buffer
    size_t bit_offset;
    Term owner;  // a Handle of kind `buffer`
};

/// A run of bits in memory, most significant first.
struct BitSpan {
    const uint8_t* base;
    size_t offset;
    size_t size;

    bool is_aligned() const { return offset % 8 == 0; }
    BitSpan subspan(size_t from, size_t count) const { return {base, offset + from, count}; }
};

/// A view of a term that is known to be a bitstring.
class Bitstring {
public:
    explicit Bitstring(Term term) : term_(term) {}
    operator Term() const { return term_; }

    size_t bit_size() const { return term_.as<HeapBinary>().bit_size; }
    /// Rounded up.
    size_t byte_size() const { return (bit_size() + 7) / 8; }
    BitSpan bits() const {
        if (term_.kind() == Kind::heap_binary) return {term_.as<HeapBinary>().data(), 0, bit_size()};
        const Slice& slice = term_.as<Slice>();
        return {slice.base, slice.bit_offset, slice.bit_size};
    }
    /// The buffer that holds the bits; null for a heap binary.
    Buffer* buffer() const {
        return term_.kind() == Kind::slice ? static_cast<Buffer*>(term_.as<Slice>().owner.as<Handle>().target)
                                           : nullptr;
    }
    /// A part of this bitstring, which must be in range. Short parts are copied, long ones shared.
    Term part(Heap& heap, size_t bit_offset, size_t bit_count) const;

private:
    Term term_;
};

/// The bytes of a term that is known to be a binary.
class Binary {
public:
    /// A binary that starts in the middle of a byte is first copied to `heap`.
    Binary(Heap& heap, Term term);
    operator Term() const { return term_; }

    const uint8_t* data() const { return bytes_.data(); }
    size_t size() const { return bytes_.size(); }
    std::span<const uint8_t> bytes() const { return bytes_; }
    std::string_view text() const { return {reinterpret_cast<const char*>(data()), size()}; }
    Term part(Heap& heap, size_t offset, size_t count) const {
        return Bitstring(term_).part(heap, offset * 8, count * 8);
    }

private:
    Term term_;
    std::span<const uint8_t> bytes_;
};

Term make_slice(Heap& heap, Term owner, size_t bit_offset, size_t bit_size);
/// A new bitstring holding a copy of `bits`.
Term copy_bitstring(Heap& heap, BitSpan bits);

/// Reads `count` bits, at most 64, as an unsigned big-endian number.
uint64_t read_bits(const uint8_t* base, size_t offset, size_t count);
/// Writes the low `count` bits of `value`, at most 64. Earlier bits of the first byte are kept, and later
/// bits of the last byte cleared.
void write_bits(uint8_t* base, size_t offset, size_t count, uint64_t value);
/// Writes `source` at bit `offset` of `base`, treating the first and last byte as write_bits does.
void copy_bits(uint8_t* base, size_t offset, BitSpan source);
/// Negative, zero or positive, in the order of Erlang bitstrings.
int compare_bits(BitSpan left, BitSpan right);

}  // namespace purlin::vm
