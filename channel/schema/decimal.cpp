#include "channel/schema/decimal.hpp"

#include <gmp.h>

#include <algorithm>
#include <string>

namespace purlin::channel::schema {
namespace {

constexpr size_t word_digits = 18;

uint64_t to_word(std::string_view digits) {
    uint64_t word = 0;
    for (const char digit : digits) word = word * 10 + static_cast<uint64_t>(digit - '0');
    return word;
}

uint64_t power_of_ten(size_t exponent) {
    uint64_t power = 1;
    while (exponent-- != 0) power *= 10;
    return power;
}

/// Calls `append(scale, word)` with each piece of the integer that is `digits` and then `zeros` zeros.
template <typename Append>
void for_each_word(std::string_view digits, size_t zeros, Append append) {
    for (size_t at = 0; at < digits.size(); at += word_digits) {
        const std::string_view piece = digits.substr(at, word_digits);
        append(power_of_ten(piece.size()), to_word(piece));
    }
    for (size_t at = 0; at < zeros; at += word_digits)
        append(power_of_ten(std::min(word_digits, zeros - at)), 0);
}

bool divides(uint64_t divisor, std::string_view digits, size_t zeros) {
    __uint128_t remainder = 0;
    for_each_word(digits, zeros,
                  [&](uint64_t scale, uint64_t word) { remainder = (remainder * scale + word) % divisor; });
    return remainder == 0;
}

bool divides(const std::string& divisor_digits, std::string_view digits, size_t zeros) {
    mpz_t divisor;
    mpz_t remainder;
    mpz_init_set_str(divisor, divisor_digits.c_str(), 10);
    mpz_init(remainder);
    for_each_word(digits, zeros, [&](uint64_t scale, uint64_t word) {
        mpz_mul_ui(remainder, remainder, scale);
        mpz_add_ui(remainder, remainder, word);
        mpz_mod(remainder, remainder, divisor);
    });
    const bool exact = mpz_sgn(remainder) == 0;
    mpz_clears(divisor, remainder, nullptr);
    return exact;
}

int64_t parse_exponent(std::string_view text) {
    const bool negative = text.starts_with('-');
    text.remove_prefix(std::min(text.find_first_not_of("+-0"), text.size()));
    // The parser refuses an exponent long before this limit.
    const auto size = static_cast<int64_t>(to_word(text.substr(0, word_digits)));
    return negative ? -size : size;
}

}  // namespace

Decimal Decimal::parse(std::string_view text, char* room) {
    size_t count = 0;
    int64_t exponent = 0;
    bool in_fraction = false;
    for (size_t at = 0; at != text.size(); ++at) {
        const char byte = text[at];
        if (byte == 'e' || byte == 'E') {
            exponent += parse_exponent(text.substr(at + 1));
            break;
        }
        if (in_fraction) --exponent;
        if (byte == '.') in_fraction = true;
        if (byte > '0' || (byte == '0' && count != 0)) room[count++] = byte;
    }
    if (count == 0) return {};
    for (; room[count - 1] == '0'; --count) ++exponent;
    return {.digits = {room, count}, .exponent = exponent, .negative = text.starts_with('-')};
}

uint64_t Decimal::to_count() const {
    const auto zeros = static_cast<size_t>(exponent);
    return digits.size() + zeros > word_digits ? UINT64_MAX : to_word(digits) * power_of_ten(zeros);
}

bool Decimal::is_multiple_of(const Decimal& divisor, Budget& budget) const {
    if (digits.empty()) return true;
    if (exponent < divisor.exponent) return false;
    // Zeros only add factors of 2 and 5, and the divisor has fewer than four of those for each digit.
    const size_t size = divisor.digits.size();
    const size_t zeros = std::min(static_cast<size_t>(exponent - divisor.exponent), 4 * size);
    budget.spend((1 + (digits.size() + zeros + size) / word_digits) * (4 + size / word_digits));
    return size <= word_digits ? divides(to_word(divisor.digits), digits, zeros)
                               : divides(std::string(divisor.digits), digits, zeros);
}

std::strong_ordering Decimal::operator<=>(const Decimal& other) const {
    if (negative != other.negative) return other.negative <=> negative;
    if (digits.empty() || other.digits.empty()) return digits.size() <=> other.digits.size();
    std::strong_ordering order = exponent + std::ssize(digits) <=> other.exponent + std::ssize(other.digits);
    if (order == 0) order = digits <=> other.digits;
    return negative ? 0 <=> order : order;
}

}  // namespace purlin::channel::schema
