#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "vm/term/heap.hpp"

namespace purlin::vm {

constexpr bool is_code_point(int64_t value) {
    return value >= 0 && value <= 0x10FFFF && (value < 0xD800 || value > 0xDFFF);
}

/// Writes a valid code point as one to four bytes, and returns how many.
size_t encode_utf8(char32_t code_point, uint8_t* out);

struct DecodedCharacter {
    char32_t code_point;
    uint32_t size;  // 0 if the bytes do not start with a whole, valid character
};
DecodedCharacter decode_utf8(std::span<const uint8_t> bytes);

inline std::span<const uint8_t> as_bytes(std::string_view text) {
    return {reinterpret_cast<const uint8_t*>(text.data()), text.size()};
}
bool is_valid_utf8(std::string_view text);
void append_utf8(std::string& text, char32_t code_point);
std::string latin1_to_utf8(std::string_view text);

/// The code points of UTF-8 `text` as a list. A byte that is not UTF-8 stands for itself.
Term make_unicode_string(Heap& heap, std::string_view text);
/// A flat list of code points as UTF-8; nothing for any other term.
std::optional<std::string> string_to_utf8(Term list);

}  // namespace purlin::vm
