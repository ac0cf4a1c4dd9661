#include "vm/term/number_text.hpp"

#include <gmp.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <vector>

#include "vm/term/gmp_memory.hpp"
#include "vm/term/integer.hpp"

namespace purlin::vm {
namespace {

constexpr std::string_view digit_characters = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ";
constexpr double first_inexact_integer = 9007199254740992.0;  // 2^53

std::string format_float(double value, std::chars_format format, int precision) {
    constexpr size_t max_other_characters = 320;  // the integer part of the largest float, and punctuation
    std::string text(max_other_characters + static_cast<size_t>(precision), '\0');
    const char* end = std::to_chars(text.data(), text.data() + text.size(), value, format, precision).ptr;
    text.resize(static_cast<size_t>(end - text.data()));
    return text;
}

size_t skip_digits(std::string_view text, size_t position) {
    while (position < text.size() && digit_value(text[position]) < 10) ++position;
    return position;
}

size_t skip_sign(std::string_view text, size_t position) {
    return position < text.size() && (text[position] == '+' || text[position] == '-') ? position + 1
                                                                                      : position;
}

Term big_from_digits(Heap& heap, bool negative, std::string_view text, unsigned base) {
    text.remove_prefix(text.find_first_not_of('0'));
    if (text.size() * (std::bit_width(base) - 1) > Limbs::max_count() * GMP_LIMB_BITS) return Term::none();
    std::vector<uint8_t> digits(text.size());
    std::ranges::transform(text, digits.begin(), [](char digit) { return digit_value(digit); });
    std::vector<Word> limbs(digits.size() * std::bit_width(base) / GMP_LIMB_BITS + 2);
    const GmpMemory memory;
    limbs.resize(
        static_cast<size_t>(mpn_set_str(limbs.data(), digits.data(), digits.size(), static_cast<int>(base))));
    return make_integer(heap, negative, limbs);
}

}  // namespace

std::string integer_to_text(Term integer, int base) {
    if (integer.is_small()) {
        std::array<char, 64> text;  // NOLINT(cppcoreguidelines-pro-type-member-init)
        char* end = std::to_chars(text.begin(), text.end(), integer.small_value(), base).ptr;
        for (char* digit = text.data(); base > 10 && digit != end; ++digit)
            if (*digit >= 'a') *digit = static_cast<char>(*digit - 'a' + 'A');
        return {text.data(), end};
    }
    const Limbs limbs(integer);
    std::vector<Word> scratch(limbs.magnitude().begin(), limbs.magnitude().end());
    const auto count = static_cast<mp_size_t>(scratch.size());
    std::string text(scratch.size() * GMP_LIMB_BITS / (std::bit_width(static_cast<unsigned>(base)) - 1) + 2,
                     '\0');
    const GmpMemory memory;
    text.resize(mpn_get_str(reinterpret_cast<uint8_t*>(text.data()), base, scratch.data(), count));
    text.erase(0, text.find_first_not_of('\0'));
    for (char& digit : text) digit = digit_characters[static_cast<size_t>(digit)];
    if (limbs.negative()) text.insert(0, 1, '-');
    return text;
}

std::optional<Term> integer_from_text(Heap& heap, std::string_view text, unsigned base) {
    const bool negative = text.starts_with('-');
    text.remove_prefix(skip_sign(text, 0));
    if (text.empty()) return std::nullopt;
    int64_t value = 0;
    bool overflow = false;
    for (const char character : text) {
        const unsigned digit = digit_value(character);
        if (digit >= base) return std::nullopt;
        overflow |=
            __builtin_mul_overflow(value, base, &value) || __builtin_add_overflow(value, digit, &value);
    }
    if (!overflow) return heap.make_integer(negative ? -value : value);
    const Term big = big_from_digits(heap, negative, text, base);
    if (big.is_none()) throw std::bad_alloc();
    return big;
}

std::string float_to_shortest_text(double value) {
    std::array<char, 32> buffer{};
    char* const end =
        std::to_chars(buffer.begin(), buffer.end(), std::fabs(value), std::chars_format::scientific).ptr;
    char* const exponent_mark = std::find(buffer.data(), end, 'e');
    int exponent = 0;
    std::from_chars(exponent_mark + (exponent_mark[1] == '+' ? 2 : 1), end, exponent);
    const bool has_point = buffer[1] == '.';
    if (has_point) buffer[1] = buffer[0];
    const std::string_view digits(buffer.data() + (has_point ? 1 : 0), exponent_mark);

    // The shorter of the two notations wins, and the plain one on a tie.
    const auto count = static_cast<int>(digits.size());
    const int exponent_size = (exponent < 0 ? 2 : 1) + (std::abs(exponent) >= 10 ? 1 : 0);
    const int plain_size = exponent < 0 ? count + 1 - exponent : std::max(count + 1, exponent + 3);
    const bool is_plain =
        std::fabs(value) < first_inexact_integer && plain_size <= std::max(count, 2) + 2 + exponent_size;
    const int whole = is_plain ? exponent + 1 : 1;

    std::array<char, 32> text{};
    char* out = text.data();
    if (std::signbit(value)) *out++ = '-';
    const auto write_digits = [&](int from, int to) {
        for (int i = from; i < to; ++i) *out++ = i >= 0 && i < count ? digits[static_cast<size_t>(i)] : '0';
    };
    write_digits(std::min(whole - 1, 0), whole);
    *out++ = '.';
    write_digits(whole, std::max(count, whole + 1));
    if (!is_plain) {
        *out++ = 'e';
        out = std::to_chars(out, text.end(), exponent).ptr;
    }
    return {text.data(), out};
}

std::string float_to_scientific_text(double value, int digits) {
    return format_float(value, std::chars_format::scientific, digits);
}

std::string float_to_fixed_text(double value, int decimals) {
    // Within these limits the stock VM scales the fraction in floating point and rounds half away from zero.
    constexpr int max_scaled_decimals = 18;
    const double magnitude = std::fabs(value);
    if (magnitude > first_inexact_integer || decimals > max_scaled_decimals)
        return format_float(value, std::chars_format::fixed, decimals);
    uint64_t scale = 1;
    for (int i = 0; i < decimals; ++i) scale *= 10;
    const double whole = std::floor(magnitude);
    const auto fraction = static_cast<uint64_t>(std::round((magnitude - whole) * static_cast<double>(scale)));
    std::string text = std::signbit(value) ? "-" : "";
    text += std::to_string(static_cast<uint64_t>(whole) + fraction / scale);
    if (decimals > 0) text += '.' + std::to_string(scale + fraction % scale).substr(1);
    return text;
}

size_t float_prefix_length(std::string_view text) {
    const size_t start = skip_sign(text, 0);
    const size_t point = skip_digits(text, start);
    if (point == start || point == text.size() || (text[point] != '.' && text[point] != ',')) return 0;
    const size_t end = skip_digits(text, point + 1);
    if (end == point + 1) return 0;
    if (end == text.size() || (text[end] != 'e' && text[end] != 'E')) return end;
    const size_t exponent = skip_sign(text, end + 1);
    const size_t exponent_end = skip_digits(text, exponent);
    return exponent_end == exponent ? end : exponent_end;
}

std::optional<double> float_from_text(std::string_view text) {
    if (text.empty() || float_prefix_length(text) != text.size()) return std::nullopt;
    std::string plain(text.substr(text.starts_with('+') ? 1 : 0));
    std::ranges::replace(plain, ',', '.');
    double value = 0;
    if (std::from_chars(plain.data(), plain.data() + plain.size(), value).ec == std::errc()) return value;
    // from_chars reports an underflow, which is zero here, as it does an overflow.
    static const locale_t c_locale = newlocale(LC_ALL_MASK, "C", nullptr);
    value = strtod_l(plain.c_str(), nullptr, c_locale);
    return std::isfinite(value) ? std::optional(value) : std::nullopt;
}

}  // namespace purlin::vm
