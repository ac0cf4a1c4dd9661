#include "vm/term/iodata.hpp"

namespace purlin::vm {

std::optional<size_t> iodata_size(Term data) {
    size_t size = 0;
    const bool valid = walk_iodata(
        data, [&](uint8_t /*byte*/) { ++size; },
        [&](Bitstring bits) {
            size += bits.bit_size() / 8;
            return bits.bit_size() % 8 == 0;
        });
    return valid ? std::optional(size) : std::nullopt;
}

uint8_t* write_iodata(Term data, uint8_t* out) {
    walk_iodata(
        data, [&](uint8_t byte) { *out++ = byte; },
        [&](Bitstring bits) {
            copy_bits(out, 0, bits.bits());
            out += bits.bit_size() / 8;
            return true;
        });
    return out;
}

std::optional<std::string> iodata_to_string(Term data) {
    const std::optional<size_t> size = iodata_size(data);
    if (!size) return std::nullopt;
    std::string text(*size, '\0');
    write_iodata(data, reinterpret_cast<uint8_t*>(text.data()));
    return text;
}

}  // namespace purlin::vm
