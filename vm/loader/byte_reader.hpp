#pragma once

#include <cstdint>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>

namespace purlin::vm {

/// Why a .beam file is refused, in words for its user.
class BadBeam : public std::runtime_error {
public:
    using std::runtime_error::runtime_error;
};

[[noreturn]] inline void damaged(std::string_view what) {
    throw BadBeam("the file is damaged: " + std::string(what));
}

/// Reads big-endian fields, and throws BadBeam at the end of the data.
class ByteReader {
public:
    ByteReader(std::span<const uint8_t> bytes, const char* name)
        : begin_(bytes.data()), next_(begin_), end_(begin_ + bytes.size()), name_(name) {}

    size_t position() const { return static_cast<size_t>(next_ - begin_); }
    size_t remaining() const { return static_cast<size_t>(end_ - next_); }

    std::span<const uint8_t> bytes(size_t count) {
        if (count > remaining()) [[unlikely]]
            ends_early(name_);
        next_ += count;
        return {next_ - count, count};
    }
    std::string_view text(size_t count) {
        return {reinterpret_cast<const char*>(bytes(count).data()), count};
    }
    uint8_t u8() { return bytes(1)[0]; }
    uint32_t u16() { return number(2); }
    uint32_t u32() { return number(4); }
    /// A count of items that each take at least `item_size` of the remaining bytes.
    uint32_t count(size_t item_size) {
        const uint32_t items = u32();
        if (items > remaining() / item_size) ends_early(name_);
        return items;
    }

private:
    uint32_t number(size_t size) {
        uint32_t value = 0;
        for (const uint8_t byte : bytes(size)) value = value << 8 | byte;
        return value;
    }
    [[noreturn, gnu::noinline]] static void ends_early(const char* name) {
        damaged(std::string(name) + " ends too early");
    }

    const uint8_t* begin_;
    const uint8_t* next_;
    const uint8_t* end_;
    const char* name_;
};

}  // namespace purlin::vm
