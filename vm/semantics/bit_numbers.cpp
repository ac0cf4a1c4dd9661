#include "vm/semantics/bit_numbers.hpp"

#include <cmath>
#include <cstring>

#include "vm/support/small_vector.hpp"
#include "vm/term/integer.hpp"

namespace purlin::vm {
namespace {

constexpr size_t limb_bits = 64;

/// Where the bits of limb `index` lie in a field of `count` bits.
std::pair<size_t, size_t> place_of_limb(size_t index, size_t count, bool is_little) {
    const size_t size = std::min(limb_bits, count - index * limb_bits);
    return {is_little ? index * limb_bits : count - index * limb_bits - size, size};
}

/// Calls `use` with a zero of the type that has `bits` bits, if there is one and `offset` starts a byte.
template <typename Use>
bool as_machine_word(size_t offset, size_t bits, Use use) {
    if (offset % 8 != 0) return false;
    switch (bits) {
        case 8: use(uint8_t{0}); return true;
        case 16: use(uint16_t{0}); return true;
        case 32: use(uint32_t{0}); return true;
        case 64: use(uint64_t{0}); return true;
        default: return false;
    }
}

double from_half(uint64_t word) {
    const auto exponent = static_cast<int>(word >> 10 & 31);
    const auto fraction = static_cast<double>(word & 1023);
    const double magnitude = exponent == 0    ? std::ldexp(fraction, -24)
                             : exponent == 31 ? HUGE_VAL
                                              : std::ldexp(fraction + 1024, exponent - 25);
    return (word & 0x8000) != 0 ? -magnitude : magnitude;
}

/// It goes by way of a single, as the stock VM does, and so may round twice.
uint64_t to_half(float value) {
    const uint64_t sign = std::signbit(value) ? 0x8000 : 0;
    const double magnitude = std::fabs(value);
    if (magnitude >= 65520) return sign | 0x7C00;
    const int exponent = std::max(magnitude == 0 ? -14 : std::ilogb(magnitude), -14);
    return sign | ((static_cast<uint64_t>(exponent + 14) << 10) +
                   static_cast<uint64_t>(std::nearbyint(std::ldexp(magnitude, 10 - exponent))));
}

}  // namespace

uint64_t read_word(BitSpan bits, bool is_little) {
    uint64_t value = 0;
    const auto load = [&](auto word) {
        std::memcpy(&word, bits.base + bits.offset / 8, sizeof(word));
        value = is_little ? word : std::byteswap(word);
    };
    if (as_machine_word(bits.offset, bits.size, load)) return value;
    if (!is_little) return read_bits(bits.base, bits.offset, bits.size);
    const size_t whole = bits.size & ~size_t{7};
    const uint64_t low =
        whole == 0 ? 0 : std::byteswap(read_bits(bits.base, bits.offset, whole)) >> (limb_bits - whole);
    return whole == bits.size ? low
                              : low | read_bits(bits.base, bits.offset + whole, bits.size - whole) << whole;
}

void write_word(uint8_t* base, size_t offset, size_t count, uint64_t value, bool is_little) {
    const auto store = [&](auto word) {
        word = static_cast<decltype(word)>(value);
        if (!is_little) word = std::byteswap(word);
        std::memcpy(base + offset / 8, &word, sizeof(word));
    };
    if (as_machine_word(offset, count, store)) return;
    if (!is_little) {
        write_bits(base, offset, count, value);
    } else {
        const size_t whole = count & ~size_t{7};
        if (whole != 0) write_bits(base, offset, whole, std::byteswap(value) >> (limb_bits - whole));
        if (whole != count) write_bits(base, offset + whole, count - whole, value >> whole);
    }
}

Term read_integer(Heap& heap, BitSpan bits, Segment segment) {
    if (bits.size == 0) return Term::small(0);
    const size_t spare = -bits.size % limb_bits;
    const auto sign_extended = [&](uint64_t top) { return static_cast<int64_t>(top << spare) >> spare; };
    if (bits.size <= limb_bits) {
        const uint64_t word = read_word(bits, segment.is_little);
        return segment.is_signed ? heap.make_integer(sign_extended(word)) : heap.make_integer(word);
    }
    SmallVector<Word> limbs;
    for (size_t index = 0; index * limb_bits < bits.size; ++index) {
        const auto [offset, size] = place_of_limb(index, bits.size, segment.is_little);
        limbs.push_back(read_word(bits.subspan(offset, size), segment.is_little));
    }
    const bool negative = segment.is_signed && sign_extended(limbs.back()) < 0;
    if (negative) {
        limbs.back() = static_cast<Word>(sign_extended(limbs.back()));
        bool carry = true;
        for (Word& limb : limbs) carry = (limb = ~limb + (carry ? 1 : 0)) == 0 && carry;
    }
    return make_integer(heap, negative, {limbs.data(), limbs.size()});
}

void write_integer(uint8_t* base, size_t offset, size_t count, Term integer, bool is_little) {
    if (integer.is_small() && count <= limb_bits) {
        write_word(base, offset, count, static_cast<uint64_t>(integer.small_value()), is_little);
        return;
    }
    const Limbs limbs(integer);
    const std::span<const Word> magnitude = limbs.magnitude();
    size_t lowest_set = 0;
    while (lowest_set < magnitude.size() && magnitude[lowest_set] == 0) ++lowest_set;
    const size_t limb_count = (count + limb_bits - 1) / limb_bits;
    for (size_t step = 0; step < limb_count; ++step) {  // front to back, as write_bits requires
        const size_t index = is_little ? step : limb_count - 1 - step;
        Word limb = index < magnitude.size() ? magnitude[index] : 0;
        if (limbs.negative()) limb = index <= lowest_set ? -limb : ~limb;
        const auto [place, size] = place_of_limb(index, count, is_little);
        write_word(base, offset + place, size, limb, is_little);
    }
}

std::optional<double> decode_float(uint64_t word, size_t bits) {
    const double value = bits == 64   ? std::bit_cast<double>(word)
                         : bits == 32 ? std::bit_cast<float>(static_cast<uint32_t>(word))
                                      : from_half(word);
    return std::isfinite(value) ? std::optional(value) : std::nullopt;
}

uint64_t encode_float(double value, size_t bits) {
    if (bits == 64) return std::bit_cast<uint64_t>(value);
    return bits == 32 ? std::bit_cast<uint32_t>(static_cast<float>(value))
                      : to_half(static_cast<float>(value));
}

}  // namespace purlin::vm
