#include "channel/logs/line_format.hpp"

#include "channel/logs/lines.hpp"
#include "vm/term/text.hpp"

namespace purlin::channel {
namespace {

void append_base64(vm::ByteBuffer& out, std::string_view bytes) {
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

void append_escaped(vm::ByteBuffer& out, uint8_t byte) {
    constexpr std::string_view hex = "0123456789abcdef";
    out.push_back('\\');
    if (byte >= ' ') {
        out.push_back(byte);
    } else {
        out.append("u00");
        out.push_back(hex[byte >> 4]);
        out.push_back(hex[byte & 15]);
    }
}

}  // namespace

void append_labelled(vm::ByteBuffer& out, std::string_view label, std::string_view lines) {
    if (label.empty()) {
        out.append(lines);
        return;
    }
    // A copy of fixed size is one instruction, and the line then overwrites the excess.
    constexpr size_t padded_size = 16;
    char padded[padded_size] = {};
    const bool is_short = label.size() <= padded_size;
    label.copy(padded, padded_size);
    for_each_line(lines, [&](std::string_view line) {
        const size_t size = label.size() + line.size() + 1;
        uint8_t* at = out.reserve(size + padded_size);
        if (is_short) [[likely]]
            std::memcpy(at, padded, padded_size);
        else
            std::memcpy(at, label.data(), label.size());
        std::memcpy(at + label.size(), line.data(), line.size() + 1);
        out.set_size(out.size() + size);
    });
}

void append_json_records(vm::ByteBuffer& out, std::string_view opening, std::string_view lines) {
    for_each_line(lines, [&](std::string_view line) {
        out.append(opening);
        out.append(R"("line":)");
        if (!append_json_string(out, line)) {
            out.append(R"(,"line_base64":")");
            append_base64(out, line);
            out.push_back('"');
        }
        out.append("}\n");
    });
}

bool append_json_string(vm::ByteBuffer& out, std::string_view text) {
    bool exact = true;
    out.push_back('"');
    while (!text.empty()) {
        const auto byte = static_cast<uint8_t>(text.front());
        size_t size = 1;
        if (byte < ' ' || byte == '"' || byte == '\\') {
            append_escaped(out, byte);
        } else if (byte < 0x80) {
            out.push_back(byte);
        } else if (const size_t valid = vm::decode_utf8(vm::as_bytes(text)).size) {
            size = valid;
            out.append(text.substr(0, size));
        } else {
            out.append("\uFFFD");
            exact = false;
        }
        text.remove_prefix(size);
    }
    out.push_back('"');
    return exact;
}

}  // namespace purlin::channel
