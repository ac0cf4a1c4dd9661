#include "vm/loader/type_table.hpp"

#include <algorithm>

#include "vm/loader/byte_reader.hpp"

namespace purlin::vm {
namespace {

/// An entry is a set of types, in 16 bits. Three flags above the types say which of a lowest value, a highest
/// value and a unit follow.
struct TypeBits {
    uint32_t version;
    unsigned integer, nil, tuple, first_flag;
};

constexpr unsigned atom_bit = 0;
// Version 1 is left out: its own release relied on little of it.
constexpr TypeBits known_versions[] = {{2, 6, 8, 12, 13}, {3, 5, 7, 11, 12}, {4, 5, 7, 11, 13}};

Fact read_entry(ByteReader& chunk, const TypeBits& bits) {
    const uint32_t word = chunk.u16();
    const uint32_t flags = word >> bits.first_flag;
    const auto read_bound = [&](uint32_t flag, int64_t otherwise) {
        if ((flags & flag) == 0) return otherwise;
        const uint64_t high = chunk.u32();
        return static_cast<int64_t>(high << 32 | chunk.u32());
    };
    const int64_t lowest = read_bound(1, INT64_MIN);
    const int64_t highest = read_bound(2, INT64_MAX);
    if ((flags & 4) != 0) chunk.u8();

    const uint32_t types = word & ((1U << bits.first_flag) - 1);
    const Fact of_integers = lowest <= highest ? fact_of_range(lowest, highest) : Fact::none;
    if (types == 1U << bits.integer) return of_integers;
    if (types == 1U << bits.tuple) return Fact::tuple;
    const uint32_t words = 1U << atom_bit | 1U << bits.nil | (is_small(of_integers) ? 1U << bits.integer : 0);
    return types != 0 && (types & ~words) == 0 ? Fact::word : Fact::none;
}

}  // namespace

std::vector<Fact> read_type_facts(std::span<const uint8_t> bytes) {
    ByteReader chunk(bytes, "the type table");
    const TypeBits* bits = std::ranges::find(known_versions, chunk.u32(), &TypeBits::version);
    if (bits == std::end(known_versions)) return {};
    std::vector<Fact> facts(chunk.count(2));
    for (Fact& fact : facts) fact = read_entry(chunk, *bits);
    return facts;
}

}  // namespace purlin::vm
