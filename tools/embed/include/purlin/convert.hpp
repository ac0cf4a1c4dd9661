#pragma once

#include <array>
#include <chrono>
#include <map>
#include <set>
#include <tuple>
#include <unordered_map>
#include <unordered_set>

#include "purlin/term_value.hpp"

// How the standard library's types become terms and back; docs/embedding.md has the table.

namespace purlin {

template <>
struct Convert<Term> {
    static Term to_term(const Term& term) { return term; }
    static Term from_term(const Term& term) { return term; }
};

template <>
struct Convert<bool> {
    static Term to_term(bool value) { return Term::atom(value ? "true" : "false"); }
    static bool from_term(const Term& term) {
        if (!term.is_atom("true") && !term.is_atom("false")) term.reject("a boolean");
        return term.is_atom("true");
    }
};

template <std::integral T>
struct Convert<T> {
    static Term to_term(T value) {
        if constexpr (std::is_signed_v<T>)
            return Term::integer(value);
        else
            return Term::unsigned_integer(value);
    }
    static T from_term(const Term& term) {
        const auto narrow = [&](auto wide) {
            if (static_cast<decltype(wide)>(static_cast<T>(wide)) != wide) term.reject("an integer in range");
            return static_cast<T>(wide);
        };
        return std::is_signed_v<T> ? narrow(term.to_integer()) : narrow(term.to_unsigned_integer());
    }
};

template <std::floating_point T>
struct Convert<T> {
    static Term to_term(T value) { return Term::real(static_cast<double>(value)); }
    static T from_term(const Term& term) { return static_cast<T>(term.to_real()); }
};

template <>
struct Convert<Atom> {
    static Term to_term(const Atom& atom) { return Term::atom(atom.name); }
    static Atom from_term(const Term& term) { return {std::string(term.atom_name())}; }
};

template <>
struct Convert<std::string_view> {
    static Term to_term(std::string_view text) { return Term::binary(text); }
};

template <>
struct Convert<std::string> : Convert<std::string_view> {
    static std::string from_term(const Term& term) { return term.text(); }
};

/// Nothing is `undefined`.
template <ToTerm T>
struct Convert<std::optional<T>> {
    static Term to_term(const std::optional<T>& value) { return value ? Term(*value) : Term(); }
    static std::optional<T> from_term(const Term& term)
        requires FromTerm<T>
    {
        return term.is_atom("undefined") ? std::nullopt : std::optional(term.as<T>());
    }
};

template <ToTerm T>
struct Convert<std::vector<T>> {
    static Term to_term(const std::vector<T>& values) {
        return Term::list(std::vector<Term>(values.begin(), values.end()));
    }
    static std::vector<T> from_term(const Term& term)
        requires FromTerm<T>
    {
        if (term.type() != Term::Type::list) term.reject("a list");
        std::vector<T> values;
        for (const Term& element : term.elements()) values.push_back(element.as<T>());
        return values;
    }
};

template <ToTerm Key, ToTerm Value>
struct Convert<std::map<Key, Value>> {
    static Term to_term(const std::map<Key, Value>& values) {
        return Term::map(std::vector<std::pair<Term, Term>>(values.begin(), values.end()));
    }
    static std::map<Key, Value> from_term(const Term& term)
        requires(FromTerm<Key> && FromTerm<Value>)
    {
        std::map<Key, Value> values;
        for (const auto& [key, value] : term.entries())
            values.emplace(key.template as<Key>(), value.template as<Value>());
        return values;
    }
};

template <ToTerm... Ts>
struct Convert<std::tuple<Ts...>> {
    static Term to_term(const std::tuple<Ts...>& values) {
        return std::apply([](const Ts&... each) { return Term::tuple({Term(each)...}); }, values);
    }
    static std::tuple<Ts...> from_term(const Term& term)
        requires(FromTerm<Ts> && ...)
    {
        if (term.type() != Term::Type::tuple || term.elements().size() != sizeof...(Ts))
            term.reject("a tuple of " + std::to_string(sizeof...(Ts)));
        return [&]<size_t... Index>(std::index_sequence<Index...>) {
            return std::tuple<Ts...>{term[Index].template as<Ts>()...};
        }(std::index_sequence_for<Ts...>());
    }
};

/// Milliseconds, as Erlang takes a timeout; nothing is `infinity`.
template <>
struct Convert<std::optional<std::chrono::milliseconds>> {
    static Term to_term(std::optional<std::chrono::milliseconds> time) {
        return time ? Term::integer(std::max<int64_t>(0, time->count())) : Term::atom("infinity");
    }
    static std::optional<std::chrono::milliseconds> from_term(const Term& term) {
        if (term.is_atom("infinity") || term.is_atom("undefined")) return std::nullopt;
        return std::chrono::milliseconds(term.to_integer());
    }
};

namespace internals {

template <typename Enum>
    requires std::is_enum_v<Enum>
struct StandardConvert<Enum> {
    using Number = std::underlying_type_t<Enum>;
    static Term to_term(Enum value) { return Convert<Number>::to_term(static_cast<Number>(value)); }
    static Enum from_term(const Term& term) { return static_cast<Enum>(term.as<Number>()); }
};

template <BothWays First, BothWays Second>
struct StandardConvert<std::pair<First, Second>> {
    static Term to_term(const std::pair<First, Second>& pair) {
        return Term::tuple({Term(pair.first), Term(pair.second)});
    }
    static std::pair<First, Second> from_term(const Term& term) {
        if (term.type() != Term::Type::tuple || term.elements().size() != 2) term.reject("a tuple of 2");
        return {term[0].as<First>(), term[1].as<Second>()};
    }
};

template <typename Range>
struct AsList {
    static Term to_term(const Range& values) {
        std::vector<Term> elements;
        elements.reserve(values.size());
        for (const auto& value : values) elements.push_back(Term(value));
        return Term::list(elements);
    }
};

template <typename T, size_t Extent>
    requires ToTerm<std::remove_const_t<T>>
struct StandardConvert<std::span<T, Extent>> : AsList<std::span<T, Extent>> {};

template <BothWays T, size_t Size>
struct StandardConvert<std::array<T, Size>> : AsList<std::array<T, Size>> {
    static std::array<T, Size> from_term(const Term& term) {
        std::vector<T> values = term.as<std::vector<T>>();
        if (values.size() != Size) term.reject("a list of " + std::to_string(Size));
        if constexpr (std::is_default_constructible_v<T>) {
            std::array<T, Size> array{};
            for (size_t index = 0; index < Size; ++index) array[index] = std::move(values[index]);
            return array;
        } else {
            return [&]<size_t... Index>(std::index_sequence<Index...>) {
                return std::array<T, Size>{std::move(values[Index])...};
            }(std::make_index_sequence<Size>());
        }
    }
};

template <typename Set>
struct AsSet : AsList<Set> {
    static Set from_term(const Term& term) {
        const auto values = term.as<std::vector<typename Set::key_type>>();
        return Set(values.begin(), values.end());
    }
};

/// A term could not carry a comparison's or a hash's state.
template <typename T>
concept Stateless = std::is_empty_v<T> && std::is_default_constructible_v<T>;

template <BothWays T, Stateless Less>
struct StandardConvert<std::set<T, Less>> : AsSet<std::set<T, Less>> {};

template <BothWays T, Stateless Hash, Stateless Equal>
struct StandardConvert<std::unordered_set<T, Hash, Equal>> : AsSet<std::unordered_set<T, Hash, Equal>> {};

template <BothWays Key, BothWays Value, Stateless Hash, Stateless Equal>
struct StandardConvert<std::unordered_map<Key, Value, Hash, Equal>> {
    using Map = std::unordered_map<Key, Value, Hash, Equal>;
    static Term to_term(const Map& values) {
        return Term::map(std::vector<std::pair<Term, Term>>(values.begin(), values.end()));
    }
    static Map from_term(const Term& term) {
        Map values;
        for (const auto& [key, value] : term.entries())
            values.emplace(key.template as<Key>(), value.template as<Value>());
        return values;
    }
};

/// Whole milliseconds are an integer, as Erlang takes them. Any other count is {Count, {Num, Den}}, in units
/// of Num / Den seconds, which loses nothing.
template <typename Count, typename Unit>
    requires std::is_arithmetic_v<Count>
struct StandardConvert<std::chrono::duration<Count, Unit>> {
    using Duration = std::chrono::duration<Count, Unit>;
    static constexpr long double exact_below = 1e15L;

    static Term to_term(Duration time) {
        const long double milliseconds =
            static_cast<long double>(time.count()) * Unit::num * 1000 / Unit::den;
        if (milliseconds > -exact_below && milliseconds < exact_below &&
            static_cast<long double>(static_cast<int64_t>(milliseconds)) == milliseconds)
            return Term::integer(static_cast<int64_t>(milliseconds));
        return Term::tuple({time.count(), Term::tuple({Unit::num, Unit::den})});
    }
    static Duration from_term(const Term& term) {
        const bool has_unit = term.type() == Term::Type::tuple;
        const int64_t num = has_unit ? term[1][0].to_integer() : 1;
        const int64_t den = has_unit ? term[1][1].to_integer() : 1000;
        const Term number = has_unit ? term[0] : term;
        if (num == Unit::num && den == Unit::den) return Duration(number.as<Count>());
        if (num <= 0 || den <= 0) term.reject("a duration");
        const long double given = number.type() == Term::Type::integer
                                      ? static_cast<long double>(number.to_integer())
                                      : number.to_real();
        const long double count = given * num * Unit::den / (static_cast<long double>(den) * Unit::num);
        if (count < Duration::min().count() || count > Duration::max().count() ||
            (std::integral<Count> && static_cast<Count>(count) != count))
            term.reject("a duration that this type can hold");
        return Duration(static_cast<Count>(count));
    }
};

}  // namespace internals
}  // namespace purlin
