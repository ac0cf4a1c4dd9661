#pragma once

#include "vm/support/byte_buffer.hpp"

namespace purlin::vm {

inline void append_base64(ByteBuffer& out, std::string_view bytes) {
    constexpr std::string_view digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    for (size_t at = 0; at < bytes.size(); at += 3) {
        const std::string_view group = bytes.substr(at, 3);
        uint32_t bits = 0;
        for (size_t i = 0; i != 3; ++i)
            bits = bits << 8 | (i < group.size() ? static_cast<uint8_t>(group[i]) : 0U);
        for (size_t i = 0; i != 4; ++i)
            out.push_back(i <= group.size() ? digits[bits >> (18 - 6 * i) & 63] : '=');
    }
}

}  // namespace purlin::vm
