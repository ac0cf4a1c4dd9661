#include "vm/term/bits.hpp"

#include <algorithm>
#include <cstring>

namespace purlin::vm {
namespace {

constexpr size_t chunk_bits = 56;  // with any offset into a byte, this many still fit a word

}  // namespace

Term make_slice(Heap& heap, Term owner, size_t bit_offset, size_t bit_size) {
    const Term term = heap.allocate_object(Kind::slice, Slice::words - 1);
    auto& slice = term.as<Slice>();
    slice.bit_size = bit_size;
    slice.base = static_cast<Buffer*>(owner.as<Handle>().target)->data();
    slice.bit_offset = bit_offset;
    slice.owner = owner;
    return term;
}

Term copy_bitstring(Heap& heap, BitSpan bits) {
    const Heap::NewBinary copy = heap.allocate_bitstring(bits.size);
    copy_bits(copy.data, 0, bits);
    return copy.term;
}

Term Bitstring::part(Heap& heap, size_t bit_offset, size_t bit_count) const {
    if (bit_count <= HeapBinary::max_bytes * 8)
        return copy_bitstring(heap, bits().subspan(bit_offset, bit_count));
    const Slice& slice = term_.as<Slice>();
    return make_slice(heap, slice.owner, slice.bit_offset + bit_offset, bit_count);
}

Binary::Binary(Heap& heap, Term term) : term_(term) {
    BitSpan bits = Bitstring(term).bits();
    if (!bits.is_aligned()) [[unlikely]] {
        term_ = copy_bitstring(heap, bits);
        bits = Bitstring(term_).bits();
    }
    bytes_ = {bits.base + bits.offset / 8, bits.size / 8};
}

uint64_t read_bits(const uint8_t* base, size_t offset, size_t count) {
    if (count > chunk_bits)
        return read_bits(base, offset, count - 32) << 32 | read_bits(base, offset + count - 32, 32);
    if (count == 0) return 0;
    const size_t end = offset + count;
    uint64_t value = 0;
    for (size_t byte = offset / 8; byte < (end + 7) / 8; ++byte) value = value << 8 | base[byte];
    return value >> (-end & 7) & ((uint64_t{1} << count) - 1);
}

void write_bits(uint8_t* base, size_t offset, size_t count, uint64_t value) {
    if (count > chunk_bits) {
        write_bits(base, offset, count - 32, value >> 32);
        write_bits(base, offset + count - 32, 32, value);
        return;
    }
    if (count == 0) return;
    uint8_t* byte = base + offset / 8;
    const size_t skipped = offset % 8;
    uint64_t window = value << (64 - count) >> skipped;
    if (skipped != 0) window |= static_cast<uint64_t>(*byte >> (8 - skipped)) << (64 - skipped);
    for (size_t written = 0; written < skipped + count; written += 8, window <<= 8)
        *byte++ = static_cast<uint8_t>(window >> 56);
}

void copy_bits(uint8_t* base, size_t offset, BitSpan source) {
    size_t done = 0;
    if (offset % 8 == 0 && source.is_aligned() && source.size >= 8) {
        std::memcpy(base + offset / 8, source.base + source.offset / 8, source.size / 8);
        done = source.size & ~size_t{7};
    }
    while (done < source.size) {
        const size_t count = std::min(chunk_bits, source.size - done);
        write_bits(base, offset + done, count, read_bits(source.base, source.offset + done, count));
        done += count;
    }
}

int compare_bits(BitSpan left, BitSpan right) {
    const size_t common = std::min(left.size, right.size);
    size_t done = 0;
    if (left.is_aligned() && right.is_aligned() && common >= 8) {
        if (const int order =
                std::memcmp(left.base + left.offset / 8, right.base + right.offset / 8, common / 8))
            return order;
        done = common & ~size_t{7};
    }
    while (done < common) {
        const size_t count = std::min(chunk_bits, common - done);
        const uint64_t one = read_bits(left.base, left.offset + done, count);
        const uint64_t other = read_bits(right.base, right.offset + done, count);
        if (one != other) return one < other ? -1 : 1;
        done += count;
    }
    return (left.size > right.size ? 1 : 0) - (left.size < right.size ? 1 : 0);
}

}  // namespace purlin::vm
