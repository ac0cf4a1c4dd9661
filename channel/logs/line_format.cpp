#include "channel/logs/line_format.hpp"

#include "channel/lines/lines.hpp"
#include "vm/support/base64.hpp"
#include "vm/term/text.hpp"

namespace purlin::channel {
namespace {

constexpr auto is_plain_ascii = [](char byte) {
    return static_cast<signed char>(byte) >= ' ' && byte != '"' && byte != '\\';
};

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

using Vector = char __attribute__((ext_vector_type(16)));
using Lanes = bool __attribute__((ext_vector_type(16)));

/// Copies a vector at a time while looking for the newline, and lets what follows overwrite the excess.
/// Returns the lines that it left, as reading a vector there would run past the end of the input.
template <typename Output>
std::string_view append_labelled_by_vectors(Output& out, std::string_view label, std::string_view lines) {
    constexpr size_t portion = 4096;
    Vector padded_label{};
    std::memcpy(&padded_label, label.data(), label.size());
    const size_t safe_size =
        whole_lines_size(lines.substr(0, lines.size() - std::min(lines.size(), sizeof(Vector))));

    for (size_t at = 0; at != safe_size;) {
        const size_t end = lines.find('\n', std::min(at + portion, safe_size - 1)) + 1;
        uint8_t* to = out.reserve(end - at + (portion + 1) * label.size() + sizeof(Vector));
        while (at != end) {
            std::memcpy(to, &padded_label, sizeof(Vector));
            to += label.size();
            __builtin_prefetch(lines.data() + std::min(at + 1024, safe_size));  // another core wrote them
            for (uint16_t newlines = 0; newlines == 0;) {
                Vector bytes;
                std::memcpy(&bytes, lines.data() + at, sizeof bytes);
                std::memcpy(to, &bytes, sizeof bytes);
                newlines = std::bit_cast<uint16_t>(__builtin_convertvector(bytes == '\n', Lanes));
                if (newlines == 0) [[likely]] {
                    at += sizeof bytes;
                    to += sizeof bytes;
                } else {
                    at += std::countr_zero(newlines) + 1;
                    to += std::countr_zero(newlines) + 1;
                }
            }
        }
        out.set_size(static_cast<size_t>(to - out.data()));
    }
    return lines.substr(safe_size);
}

template <typename Output>
void label_lines(Output& out, std::string_view label, std::string_view lines) {
    if (label.empty()) {
        out.append(lines);
        return;
    }
    if (label.size() <= sizeof(Vector)) lines = append_labelled_by_vectors(out, label, lines);
    for_each_line(lines, [&](std::string_view line) {
        out.append(label);
        out.append({line.data(), line.size() + 1});
    });
}

}  // namespace

void append_labelled(vm::ByteBuffer& out, std::string_view label, std::string_view lines) {
    label_lines(out, label, lines);
}

void append_labelled(PipePages& out, std::string_view label, std::string_view lines) {
    label_lines(out, label, lines);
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

std::string json_origin(int pid, std::string_view stream, int64_t microseconds) {
    constexpr int64_t million = 1'000'000;
    return R"("pid":)" + std::to_string(pid) + R"(,"stream":")" + std::string(stream) + R"(","time":)" +
           std::to_string(microseconds / million) + '.' +
           std::to_string(million + microseconds % million).substr(1) + ',';
}

bool append_json_string(vm::ByteBuffer& out, std::string_view text) {
    bool exact = true;
    out.push_back('"');
    while (!text.empty()) {
        const auto byte = static_cast<uint8_t>(text.front());
        size_t size = 1;
        if (is_plain_ascii(text.front())) {
            size = static_cast<size_t>(std::ranges::find_if_not(text, is_plain_ascii) - text.begin());
            out.append(text.substr(0, size));
        } else if (byte < 0x80) {
            append_escaped(out, byte);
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
