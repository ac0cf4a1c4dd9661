#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <new>
#include <span>
#include <string_view>
#include <utility>

namespace purlin::vm {

/// Growing bytes that, unlike a vector's, are not zeroed first and are moved by realloc.
class ByteBuffer {
public:
    ByteBuffer() = default;
    ByteBuffer(ByteBuffer&& other) noexcept { swap(other); }
    ByteBuffer& operator=(ByteBuffer&& other) noexcept {
        swap(other);
        return *this;
    }
    ~ByteBuffer() { std::free(begin_); }

    /// Makes room for `count` more bytes, and returns where they would go.
    uint8_t* reserve(size_t count) {
        if (count > static_cast<size_t>(limit_ - end_)) [[unlikely]]
            grow(count);
        return end_;
    }
    /// Adds `count` uninitialised bytes.
    uint8_t* extend(size_t count) {
        uint8_t* start = reserve(count);
        end_ = start + count;
        return start;
    }
    void push_back(uint8_t byte) { *extend(1) = byte; }
    void append(std::span<const uint8_t> bytes) {
        if (!bytes.empty()) std::memcpy(extend(bytes.size()), bytes.data(), bytes.size());
    }
    void append(std::string_view text) {
        append({reinterpret_cast<const uint8_t*>(text.data()), text.size()});
    }
    template <std::unsigned_integral Unsigned>
    void append_big_endian(Unsigned value) {
        value = std::byteswap(value);
        std::memcpy(extend(sizeof value), &value, sizeof value);
    }
    /// `size` must be within what has been added or reserved.
    void set_size(size_t size) { end_ = begin_ + size; }

    uint8_t* data() const { return begin_; }
    size_t size() const { return static_cast<size_t>(end_ - begin_); }
    bool empty() const { return end_ == begin_; }
    std::span<uint8_t> bytes() const { return {begin_, size()}; }
    std::string_view text() const { return {reinterpret_cast<const char*>(begin_), size()}; }

private:
    void swap(ByteBuffer& other) {
        std::swap(begin_, other.begin_);
        std::swap(end_, other.end_);
        std::swap(limit_, other.limit_);
    }
    [[gnu::noinline]] void grow(size_t count) {
        constexpr size_t least_capacity = 256;
        const size_t used = size();
        const size_t capacity = std::max({used + count, 2 * used, least_capacity});
        auto* larger = static_cast<uint8_t*>(std::realloc(begin_, capacity));
        if (!larger) throw std::bad_alloc();
        begin_ = larger;
        end_ = larger + used;
        limit_ = larger + capacity;
    }

    uint8_t* begin_ = nullptr;
    uint8_t* end_ = nullptr;
    uint8_t* limit_ = nullptr;
};

}  // namespace purlin::vm
