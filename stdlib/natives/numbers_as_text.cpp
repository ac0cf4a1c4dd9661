
#include <charconv>

#include "stdlib/natives/families.hpp"
#include "vm/term/number_text.hpp"

namespace purlin::stdlib {
namespace {

enum class As : uint8_t { list, binary };

template <As Form>
Term make_text(Process& self, std::string_view text) {
    self.consume(text.size() / WorkMeter::bytes_per_unit);
    return Form == As::list ? self.heap().make_string(text) : self.heap().make_binary(text);
}

/// The leading characters of `list` that could belong to a number, which `list` is moved past.
template <typename Test>
std::string take_number_characters(Term& list, Test test) {
    std::string text;
    for (; list.is_cons() && list.head().is_small() && test(list.head().small_value()); list = list.tail())
        text += static_cast<char>(list.head().small_value());
    return text;
}

/// Calls `parse` with the characters of a string or a binary.
template <As Form, typename Parse>
Result parse_text(Process& self, Term text, Parse&& parse) {
    if constexpr (Form == As::binary) {
        return text.is_binary() ? parse(Binary(self.heap(), text).text()) : badarg();
    } else {
        const std::string characters =
            take_number_characters(text, [](int64_t c) { return c > 0 && c <= 'z'; });
        return text.is_nil() ? parse(characters) : badarg();
    }
}

bool is_base(size_t base) { return base >= 2 && base <= 36; }

template <As Form>
Result integer_to_text_in(Process& self, Integer integer, size_t base) {
    if (!is_base(base)) return badarg();
    if (integer.is_small() && base == 10) {
        std::array<char, 24> digits;  // NOLINT(cppcoreguidelines-pro-type-member-init)
        return make_text<Form>(
            self, {digits.data(), std::to_chars(digits.begin(), digits.end(), integer.small_value()).ptr});
    }
    return make_text<Form>(self, integer_to_text(integer, static_cast<int>(base)));
}

template <As Form>
Result integer_to_decimal(Process& self, Integer integer) {
    return integer_to_text_in<Form>(self, integer, 10);
}

template <As Form>
Result text_to_integer_in(Process& self, Term text, size_t base) {
    if (!is_base(base)) return badarg();
    return parse_text<Form>(self, text, [&](std::string_view digits) {
        self.consume(digits.size() / WorkMeter::bytes_per_unit);
        const auto integer = integer_from_text(self.heap(), digits, static_cast<unsigned>(base));
        return integer ? Result(*integer) : badarg();
    });
}

template <As Form>
Result decimal_to_integer(Process& self, Term text) {
    return text_to_integer_in<Form>(self, text, 10);
}

template <As Form>
Result text_to_float(Process& self, Term text) {
    return parse_text<Form>(self, text, [&](std::string_view digits) {
        const auto value = float_from_text(digits);
        return value ? Result(self.heap().make_float(*value)) : badarg();
    });
}

struct FloatFormat {
    enum class Style : uint8_t { scientific, fixed, shortest };
    static constexpr int default_digits = 20;
    static constexpr size_t max_characters = 255;

    bool set(Term option) {
        if (option == "compact"_atom) return compact = true;
        if (option == "short"_atom) {
            style = Style::shortest;
            return true;
        }
        if (!option.is_tuple(2) || !Tuple(option)[1].is_small()) return false;
        const Term name = Tuple(option)[0];
        digits = Tuple(option)[1].small_value();
        style = name == "decimals"_atom ? Style::fixed : Style::scientific;
        return name == "decimals"_atom || name == "scientific"_atom;
    }

    std::optional<std::string> apply(double value) const {
        constexpr int printf_default_digits = 6;
        if (style == Style::shortest) return float_to_shortest_text(value);
        if (std::cmp_greater(digits, max_characters) || (digits < 0 && style == Style::fixed))
            return std::nullopt;
        const int count = digits < 0 ? printf_default_digits : static_cast<int>(digits);
        std::string text = style == Style::fixed ? float_to_fixed_text(value, count)
                                                 : float_to_scientific_text(value, count);
        if (text.size() > max_characters) return std::nullopt;
        if (compact && style == Style::fixed && count > 0)
            text.resize(std::max(text.find_last_not_of('0'), text.find('.') + 1) + 1);
        return text;
    }

    Style style = Style::scientific;
    int64_t digits = default_digits;
    bool compact = false;
};

template <As Form>
Result float_to_text_with(Process& self, Term number, List options) {
    FloatFormat format;
    for (const Term option : options)
        if (!format.set(option)) return badarg();
    const auto text = number.is_float() ? format.apply(number.float_value()) : std::nullopt;
    return text ? Result(make_text<Form>(self, *text)) : badarg();
}

template <As Form>
Result float_to_text(Process& self, Term number) {
    return float_to_text_with<Form>(self, number, List(Term::nil()));
}

Term drop(Term list, size_t count) {
    while (count-- > 0) list = list.tail();
    return list;
}

/// {Integer, Rest}, or no_integer.
Term take_integer(Heap& heap, Term list, unsigned base) {
    const bool negative = list.is_cons() && list.head() == Term::small('-');
    if (negative || (list.is_cons() && list.head() == Term::small('+'))) list = list.tail();
    const std::string digits = take_number_characters(list, [&](int64_t c) { return digit_value(c) < base; });
    const auto integer = integer_from_text(heap, negative ? '-' + digits : digits, base);
    return integer ? heap.make_tuple(*integer, list) : "no_integer"_atom;
}

Term leading_integer(Process& self, Term list) {
    const Term outcome = list.is_list() ? take_integer(self.heap(), list, 10) : "not_a_list"_atom;
    return outcome.is_atom() ? self.heap().make_tuple(atom::error, outcome) : outcome;
}

// What OTP's own conversions of integers are built on. They take `big` for an integer that they must work out
// themselves, which here is only one that will turn out too large.

Term binary_to_integer_or_reason(Process& self, Term binary, Term base) {
    if (!binary.is_binary() || !is_small_in(base, 2, 36)) return atom::badarg;
    const Result result =
        guard_memory([&] { return text_to_integer_in<As::binary>(self, binary, base.small_value()); });
    return result.value == atom::system_limit ? "big"_atom : result.value;
}

Term list_to_integer_or_reason(Process& self, Term list, Term base) {
    if (!list.is_list()) return "not_a_list"_atom;
    if (!is_small_in(base, 2, 36)) return atom::badarg;
    const Result result = guard_memory([&] { return take_integer(self.heap(), list, base.small_value()); });
    return result.is_ok() ? result.value : "big"_atom;
}

Term leading_float(Process& self, Term list) {
    Heap& heap = self.heap();
    if (!list.is_list()) return heap.make_tuple(atom::error, "not_a_list"_atom);
    Term rest = list;
    std::string text = take_number_characters(rest, [](int64_t c) {
        return digit_value(c) < 10 || c == '+' || c == '-' || c == '.' || c == ',' || c == 'e' || c == 'E';
    });
    text.resize(float_prefix_length(text));
    const auto value = float_from_text(text);
    if (!value) return heap.make_tuple(atom::error, "no_float"_atom);
    return heap.make_tuple(heap.make_float(*value), drop(list, text.size()));
}

template <As Form>
void register_form(NativeTable& table, const std::string& form) {
    table.add<integer_to_decimal<Form>>("erlang", "integer_to_" + form);
    table.add<integer_to_text_in<Form>>("erlang", "integer_to_" + form);
    table.add<decimal_to_integer<Form>>("erlang", form + "_to_integer").until(25);
    table.add<text_to_integer_in<Form>>("erlang", form + "_to_integer").until(25);
    table.add<float_to_text<Form>>("erlang", "float_to_" + form);
    table.add<float_to_text_with<Form>>("erlang", "float_to_" + form);
    table.add<text_to_float<Form>>("erlang", form + "_to_float");
}

}  // namespace

void register_number_text_natives(NativeTable& table) {
    register_form<As::list>(table, "list");
    register_form<As::binary>(table, "binary");
    table.add<leading_integer>("string", "list_to_integer").until(25);
    table.add<binary_to_integer_or_reason>("erts_internal", "binary_to_integer").since(26);
    table.add<list_to_integer_or_reason>("erts_internal", "list_to_integer").since(26);
    table.add<leading_float>("string", "list_to_float");
}

}  // namespace purlin::stdlib
