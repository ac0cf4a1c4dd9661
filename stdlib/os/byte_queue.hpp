#pragma once

#include <sys/uio.h>

#include <deque>
#include <span>
#include <string_view>

#include "vm/term/bits.hpp"

namespace purlin::stdlib {

/// Bytes in order. Large binaries are shared with the terms that they came from; the rest is copied.
class ByteQueue {
public:
    struct Piece {
        vm::Ref<vm::Buffer> owner;
        std::span<const uint8_t> bytes;
    };

    /// Adds `prefix` and then `data`, which must be iodata.
    void append(vm::Term data, std::string_view prefix = {});
    /// The same, and quicker, for data that is known to have `size` bytes.
    void append(vm::Term data, std::string_view prefix, size_t size);
    void append(std::string_view bytes) { append(vm::Term::nil(), bytes); }
    /// Removes the first `count` bytes, copying them to `out` if there is one.
    void remove(size_t count, uint8_t* out = nullptr);
    void clear() { remove(size_); }

    /// Describes as many of the first `max_bytes` as fit `vectors`, and returns the part that it filled.
    std::span<iovec> gather(std::span<iovec> vectors, size_t max_bytes = SIZE_MAX) const;
    const std::deque<Piece>& pieces() const { return pieces_; }
    size_t size() const { return size_; }
    bool empty() const { return size_ == 0; }

private:
    void push(vm::Buffer& owner, const uint8_t* begin, const uint8_t* end);

    std::deque<Piece> pieces_;
    size_t size_ = 0;
};

}  // namespace purlin::stdlib
