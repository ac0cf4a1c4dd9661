#pragma once

#include <optional>
#include <string>

#include "vm/term/heap.hpp"

namespace purlin::vm {

/// In `base` 2 to 36, with capital letters.
std::string integer_to_text(Term integer, int base = 10);
/// The value of a digit in any base up to 36; 36 or more for another character.
constexpr unsigned digit_value(int64_t character) {
    if (character >= '0' && character <= '9') return static_cast<unsigned>(character - '0');
    character |= 'a' - 'A';
    return character >= 'a' && character <= 'z' ? static_cast<unsigned>(character - 'a' + 10) : UINT8_MAX;
}
/// An optional sign and digits. Nothing for other text; throws std::bad_alloc if the integer is too large.
std::optional<Term> integer_from_text(Heap& heap, std::string_view text, unsigned base = 10);

/// The fewest digits that read back as `value`, as `~p` writes them.
std::string float_to_shortest_text(double value);
/// As printf's `%.*e`.
std::string float_to_scientific_text(double value, int digits);
/// With `decimals` digits after the point, rounded as float_to_list/2 does.
std::string float_to_fixed_text(double value, int decimals);
/// How much of the start of `text` is a float in Erlang's syntax; 0 if none.
size_t float_prefix_length(std::string_view text);
/// Nothing unless all of `text` is a float within range.
std::optional<double> float_from_text(std::string_view text);

}  // namespace purlin::vm
