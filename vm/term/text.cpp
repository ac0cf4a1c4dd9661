#include "vm/term/text.hpp"

#include "vm/term/list.hpp"

namespace purlin::vm {

size_t encode_utf8(char32_t code_point, uint8_t* out) {
    if (code_point < 0x80) {
        out[0] = static_cast<uint8_t>(code_point);
        return 1;
    }
    const size_t size = 2 + (code_point >= 0x800 ? 1 : 0) + (code_point >= 0x10000 ? 1 : 0);
    for (size_t i = size - 1; i > 0; --i, code_point >>= 6)
        out[i] = static_cast<uint8_t>(0x80 | (code_point & 0x3F));
    out[0] = static_cast<uint8_t>(0xF00 >> size | code_point);
    return size;
}

DecodedCharacter decode_utf8(std::span<const uint8_t> bytes) {
    if (bytes.empty()) return {};
    if (bytes[0] < 0x80) return {bytes[0], 1};
    const auto size = static_cast<uint32_t>(std::countl_one(bytes[0]));
    if (size < 2 || size > 4 || bytes.size() < size) return {};
    char32_t code_point = bytes[0] & 0x7FU >> size;
    for (size_t i = 1; i < size; ++i) {
        if ((bytes[i] & 0xC0) != 0x80) return {};
        code_point = code_point << 6 | (bytes[i] & 0x3FU);
    }
    constexpr char32_t shortest_form_starts[] = {0x80, 0x800, 0x10000};
    if (code_point < shortest_form_starts[size - 2] || !is_code_point(code_point)) return {};
    return {code_point, size};
}

bool is_valid_utf8(std::string_view text) {
    for (std::span<const uint8_t> rest = as_bytes(text); !rest.empty();) {
        const size_t size = rest[0] < 0x80 ? 1 : decode_utf8(rest).size;
        if (size == 0) return false;
        rest = rest.subspan(size);
    }
    return true;
}

void append_utf8(std::string& text, char32_t code_point) {
    uint8_t bytes[4];
    const size_t size = encode_utf8(code_point, bytes);
    text.append(reinterpret_cast<const char*>(bytes), size);
}

std::string latin1_to_utf8(std::string_view text) {
    std::string result;
    for (const uint8_t byte : as_bytes(text)) append_utf8(result, byte);
    return result;
}

Term make_unicode_string(Heap& heap, std::string_view text) {
    ListBuilder list(heap);
    for (std::span<const uint8_t> rest = as_bytes(text); !rest.empty();) {
        DecodedCharacter character = decode_utf8(rest);
        if (character.size == 0) character = {rest[0], 1};
        list.push_back(Term::small(character.code_point));
        rest = rest.subspan(character.size);
    }
    return list.finish();
}

std::optional<std::string> string_to_utf8(Term list) {
    std::string text;
    for (; list.is_cons(); list = list.tail()) {
        if (!list.head().is_small() || !is_code_point(list.head().small_value())) return std::nullopt;
        append_utf8(text, static_cast<char32_t>(list.head().small_value()));
    }
    if (!list.is_nil()) return std::nullopt;
    return text;
}

}  // namespace purlin::vm
