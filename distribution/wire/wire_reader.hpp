#pragma once

#include <bit>
#include <cstdint>
#include <cstring>
#include <span>
#include <string_view>
#include <utility>

namespace purlin::distribution {

using Bytes = std::span<const uint8_t>;

/// Thrown at bytes that break the protocol. `reason` is spelt like an atom.
struct ProtocolError {
    const char* reason;
};

/// Takes big-endian fields off the front of a packet, and throws ProtocolError at its end.
class WireReader {
public:
    explicit WireReader(Bytes bytes) : rest_(bytes) {}

    Bytes rest() const { return rest_; }
    Bytes take(size_t count) {
        if (count > rest_.size()) throw ProtocolError{"truncated_packet"};
        return std::exchange(rest_, rest_.subspan(count)).first(count);
    }
    std::string_view take_text(size_t count) {
        return {reinterpret_cast<const char*>(take(count).data()), count};
    }
    std::string_view take_all_text() { return take_text(rest_.size()); }
    template <std::unsigned_integral Unsigned>
    Unsigned read() {
        Unsigned value = 0;
        std::memcpy(&value, take(sizeof value).data(), sizeof value);
        return std::byteswap(value);
    }

private:
    Bytes rest_;
};

}  // namespace purlin::distribution
