#pragma once

#include <concepts>
#include <cstdint>
#include <string>
#include <string_view>

// The big-endian bytes in which OTP's modules talk to their drivers.

namespace purlin::stdlib {

/// Reading past the end gives zeros and nothing, and makes `failed` true.
class WireReader {
public:
    explicit WireReader(std::string_view bytes) : rest_(bytes) {}

    std::string_view bytes(size_t count) {
        failed_ |= count > rest_.size();
        const std::string_view taken = failed_ ? rest_.substr(0, 0) : rest_.substr(0, count);
        rest_.remove_prefix(failed_ ? rest_.size() : count);
        return taken;
    }
    template <std::integral Number>
    Number read() {
        uint64_t value = 0;
        for (const char byte : bytes(sizeof(Number))) value = value << 8 | static_cast<uint8_t>(byte);
        return static_cast<Number>(value);
    }
    /// Fills `object` with bytes just as they come.
    template <typename Object>
    void read_raw(Object& object) {
        bytes(sizeof object).copy(reinterpret_cast<char*>(&object), sizeof object);
    }

    std::string_view rest() const { return rest_; }
    bool at_end() const { return rest_.empty(); }
    bool failed() const { return failed_; }

private:
    std::string_view rest_;
    bool failed_ = false;
};

/// The low `count` bytes of `value`.
inline std::string big_endian(size_t count, std::integral auto value) {
    std::string bytes(count, '\0');
    auto rest = static_cast<uint64_t>(value);
    for (size_t i = count; i-- != 0; rest >>= 8) bytes[i] = static_cast<char>(rest);
    return bytes;
}

template <typename Object>
std::string raw_bytes(const Object& object) {
    return {reinterpret_cast<const char*>(&object), sizeof object};
}

}  // namespace purlin::stdlib
