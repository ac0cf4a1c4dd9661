#include "stdlib/os/byte_queue.hpp"

#include <algorithm>

#include "vm/term/iodata.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// Below this, a copy costs less than another piece does.
constexpr size_t min_shared_bytes = 512;

bool can_share(Bitstring binary) {
    return binary.byte_size() >= min_shared_bytes && binary.buffer() && binary.bits().is_aligned();
}

}  // namespace

void ByteQueue::push(Buffer& owner, const uint8_t* begin, const uint8_t* end) {
    if (begin == end) return;
    pieces_.push_back({Ref(owner), {begin, end}});
    size_ += static_cast<size_t>(end - begin);
}

void ByteQueue::append(Term data, std::string_view prefix) {
    size_t copied = prefix.size();
    walk_iodata(
        data, [&](uint8_t /*byte*/) { ++copied; },
        [&](Bitstring binary) {
            if (!can_share(binary)) copied += binary.byte_size();
            return true;
        });

    const Ref<Buffer> copies = Buffer::allocate(copied);
    uint8_t* run = copies->data();
    uint8_t* next = std::ranges::copy(prefix, run).out;
    walk_iodata(
        data, [&](uint8_t byte) { *next++ = byte; },
        [&](Bitstring binary) {
            const BitSpan bits = binary.bits();
            if (can_share(binary)) {
                push(*copies, std::exchange(run, next), next);
                const uint8_t* start = bits.base + bits.offset / 8;
                push(*binary.buffer(), start, start + binary.byte_size());
            } else {
                copy_bits(next, 0, bits);
                next += binary.byte_size();
            }
            return true;
        });
    push(*copies, run, next);
}

void ByteQueue::append(Term data, std::string_view prefix, size_t size) {
    if (size >= 2 * min_shared_bytes) return append(data, prefix);
    const Ref<Buffer> copy = Buffer::allocate(prefix.size() + size);
    push(*copy, copy->data(), write_iodata(data, std::ranges::copy(prefix, copy->data()).out));
}

void ByteQueue::remove(size_t count, uint8_t* out) {
    size_ -= count;
    while (count != 0) {
        auto& bytes = pieces_.front().bytes;
        const size_t taken = std::min(count, bytes.size());
        if (out) out = std::copy_n(bytes.data(), taken, out);
        count -= taken;
        bytes = bytes.subspan(taken);
        if (bytes.empty()) pieces_.pop_front();
    }
}

std::span<iovec> ByteQueue::gather(std::span<iovec> vectors, size_t max_bytes) const {
    size_t count = 0;
    for (const Piece& piece : pieces_) {
        if (count == vectors.size() || max_bytes == 0) break;
        const size_t size = std::min(piece.bytes.size(), max_bytes);
        vectors[count++] = {const_cast<uint8_t*>(piece.bytes.data()), size};
        max_bytes -= size;
    }
    return vectors.first(count);
}

}  // namespace purlin::stdlib
