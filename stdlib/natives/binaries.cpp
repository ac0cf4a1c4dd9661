#include <algorithm>
#include <cstring>

#include "stdlib/natives/byte_range.hpp"
#include "stdlib/natives/families.hpp"

namespace purlin::stdlib {
namespace {

using AnyBinary = Checked<&Term::is_binary>;

Result at(Process& /*self*/, AnyBinary binary, size_t index) {
    const BitSpan bits = Bitstring(binary).bits();
    if (index >= bits.size / 8) return badarg();
    return Term::small(bits.is_aligned() ? bits.base[bits.offset / 8 + index]
                                         : read_bits(bits.base, bits.offset + index * 8, 8));
}

Result first(Process& self, AnyBinary binary) { return at(self, binary, 0); }
Result last(Process& self, AnyBinary binary) { return at(self, binary, Bitstring(binary).byte_size() - 1); }

Result part(Process& self, AnyBinary binary, Term position, Term length) {
    const auto range = ByteRange::within(Bitstring(binary).byte_size(), position, length);
    return range ? Result(Bitstring(binary).part(self.heap(), range->begin * 8, range->size() * 8))
                 : badarg();
}

Result part_by_pair(Process& self, AnyBinary binary, Tuple pair) {
    return pair.size() == 2 ? part(self, binary, pair[0], pair[1]) : badarg();
}

Result repeat(Process& self, Binary binary, size_t times) {
    size_t size = 0;
    if (__builtin_mul_overflow(binary.size(), times, &size) || size > Term::max_small)
        return raise(atom::system_limit);
    self.consume(size / WorkMeter::bytes_per_unit / WorkMeter::units_per_reduction);
    const auto [result, data] = self.heap().allocate_binary(size);
    if (size == 0) return result;
    std::ranges::copy(binary.bytes(), data);
    for (size_t done = binary.size(); done < size; done *= 2)
        std::memcpy(data + done, data, std::min(done, size - done));
    return result;
}

Result copy(Process& self, Binary binary) { return repeat(self, binary, 1); }

Term referenced_byte_size(Process& /*self*/, Bitstring bits) {
    return Term::small(bits.buffer() ? bits.buffer()->capacity() : bits.byte_size());
}

bool is_endianness(Term term) { return term == "big"_atom || term == "little"_atom; }

Result encode_unsigned_as(Process& self, Integer integer, Term endianness) {
    const Limbs limbs(integer);
    if (limbs.negative() || !is_endianness(endianness)) return badarg();
    const auto magnitude = limbs.magnitude();
    if (magnitude.empty()) return self.heap().make_binary(std::string_view("\0", 1));
    const size_t size = magnitude.size_bytes() - static_cast<size_t>(std::countl_zero(magnitude.back())) / 8;
    const auto [result, data] = self.heap().allocate_binary(size);
    std::memcpy(data, magnitude.data(), size);
    if (endianness == "big"_atom) std::reverse(data, data + size);
    return result;
}

Result decode_unsigned_as(Process& self, Binary binary, Term endianness) {
    if (!is_endianness(endianness)) return badarg();
    std::vector<Word> limbs(binary.size() / sizeof(Word) + 1);
    auto* bytes = reinterpret_cast<uint8_t*>(limbs.data());
    if (endianness == "big"_atom)
        std::ranges::reverse_copy(binary.bytes(), bytes);
    else
        std::ranges::copy(binary.bytes(), bytes);
    const Term integer = make_integer(self.heap(), false, limbs);
    return integer.is_none() ? raise(atom::system_limit) : Result(integer);
}

Result encode_unsigned(Process& self, Integer integer) {
    return encode_unsigned_as(self, integer, "big"_atom);
}
Result decode_unsigned(Process& self, Binary binary) { return decode_unsigned_as(self, binary, "big"_atom); }

enum class End : uint8_t { front, back };

template <End Side>
Result longest_common(Process& self, List binaries) {
    std::optional<std::string_view> common;
    for (const Term binary : binaries) {
        if (!binary.is_binary()) return badarg();
        const std::string_view text = Binary(self.heap(), binary).text();
        if (!common)
            common = text;
        else if (Side == End::front)
            common = {text.begin(), std::ranges::mismatch(text, *common).in1};
        else
            common = {
                std::mismatch(text.rbegin(), text.rend(), common->rbegin(), common->rend()).first.base(),
                text.end()};
    }
    return common ? Result(Term::small(common->size())) : badarg();
}

}  // namespace

void register_binary_natives(NativeTable& table) {
    table.add<at>("binary", "at");
    table.add<first>("binary", "first");
    table.add<last>("binary", "last");
    table.add<part>("binary", "part");
    table.add<part_by_pair>("binary", "part");
    table.add<copy>("binary", "copy");
    table.add<repeat>("binary", "copy");
    table.add<referenced_byte_size>("binary", "referenced_byte_size");
    table.add<encode_unsigned>("binary", "encode_unsigned");
    table.add<encode_unsigned_as>("binary", "encode_unsigned");
    table.add<decode_unsigned>("binary", "decode_unsigned");
    table.add<decode_unsigned_as>("binary", "decode_unsigned");
    table.add<longest_common<End::front>>("binary", "longest_common_prefix");
    table.add<longest_common<End::back>>("binary", "longest_common_suffix");
}

}  // namespace purlin::stdlib
