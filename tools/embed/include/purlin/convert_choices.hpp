#pragma once

#include <variant>

#include "purlin/convert.hpp"

// Structs as records, and variants, which tell their alternatives apart by the shape of the term.

namespace purlin {
namespace internals {

template <size_t Size>
struct RecordTag {
    constexpr RecordTag(const char (&name)[Size]) {
        for (size_t index = 0; index < Size; ++index) text[index] = name[index];
    }
    char text[Size]{};
};

/// Whether a T could have given `term`. It spares most wrong alternatives an exception.
template <typename T>
bool may_be(const Term& term) {
    using enum Term::Type;
    if constexpr (requires { Convert<T>::matches(term); })
        return Convert<T>::matches(term);
    else if constexpr (std::same_as<T, bool> || std::same_as<T, Atom>)
        return term.type() == atom;
    else if constexpr (std::integral<T>)
        return term.type() == integer;
    else if constexpr (std::floating_point<T>)
        return term.type() == real;
    else if constexpr (std::same_as<T, std::string>)
        return term.type() == binary;
    else
        return true;
}

/// Passes over the alternatives that have no Convert.
template <typename Variant>
struct Alternatives {
    static constexpr size_t count = std::variant_size_v<Variant>;

    /// `plain` is the term of alternative `index`. It is marked only if it would be read as another.
    static Term mark(const Term& plain, size_t index) {
        const auto found = first(plain, 0, index + 1, /*is_strict=*/true);
        if (found && found->index() == index) return plain;
        return Term::tuple({Atom{"$variant"}, index, plain});
    }
    static Variant read(const Term& term) {
        const bool is_marked = term.is_record("$variant", 2);
        const size_t from = is_marked ? term[1].as<size_t>() : 0;
        for (const bool is_strict : {true, false}) {
            if (auto found = first(is_marked ? term[2] : term, from, is_marked ? from + 1 : count, is_strict))
                return std::move(*found);
        }
        term.reject("any of the variant's alternatives");
    }

private:
    template <size_t Index = 0>
    static std::optional<Variant> first(const Term& term, size_t from, size_t end, bool is_strict) {
        if constexpr (Index == count) {
            return std::nullopt;
        } else {
            using T = std::remove_cv_t<std::variant_alternative_t<Index, Variant>>;
            if constexpr (BothWays<T>) {
                try {
                    if (Index >= from && Index < end && (!is_strict || may_be<T>(term)))
                        return std::optional<Variant>(std::in_place, std::in_place_index<Index>,
                                                      term.as<T>());
                } catch (const TermError&) {  // NOLINT(bugprone-empty-catch): it may be the next
                }
            }
            return first<Index + 1>(term, from, end, is_strict);
        }
    }
};

template <BothWays... Ts>
struct StandardConvert<std::variant<Ts...>> {
    using Variant = std::variant<Ts...>;
    static Term to_term(const Variant& value) {
        return Alternatives<Variant>::mark(std::visit([](const auto& held) { return Term(held); }, value),
                                           value.index());
    }
    static Variant from_term(const Term& term) { return Alternatives<Variant>::read(term); }
};

template <>
struct StandardConvert<std::monostate> {
    static Term to_term(std::monostate /*nothing*/) { return {}; }
    static bool matches(const Term& term) { return term.is_atom("undefined"); }
    static std::monostate from_term(const Term& term) {
        if (!matches(term)) term.reject("undefined");
        return {};
    }
};

}  // namespace internals

/// Maps a struct to the tuple {Tag, Member...}, as an Erlang record is, or without members to the atom:
///
///     template <> struct purlin::Convert<Job> : purlin::AsRecord<Job, "job", &Job::id, &Job::text> {};
///
/// If the struct has no default constructor, name all of its members, in order.
template <typename T, internals::RecordTag Tag, auto... Members>
struct AsRecord {
    template <auto Member>
    using Field = std::remove_cvref_t<decltype(std::declval<T&>().*Member)>;
    static constexpr bool is_convertible = (internals::BothWays<Field<Members>> && ...);

    static bool matches(const Term& term) {
        return sizeof...(Members) == 0 ? term.is_atom(Tag.text)
                                       : term.is_record(Tag.text, sizeof...(Members));
    }
    static Term to_term([[maybe_unused]] const T& value) {
        static const Term tag = (check(), Term::atom(Tag.text));
        if constexpr (sizeof...(Members) != 0 && is_convertible)
            return Term::tuple({tag, Term(value.*Members)...});
        else
            return tag;
    }
    static T from_term(const Term& term) {
        check();
        if (!matches(term)) term.reject(std::string("the record ") + Tag.text);
        [[maybe_unused]] size_t index = 0;
        if constexpr (!is_convertible) {
            std::terminate();
        } else if constexpr (std::is_default_constructible_v<T>) {
            T value{};
            ((value.*Members = term[++index].template as<Field<Members>>()), ...);
            return value;
        } else {
            return T{term[++index].template as<Field<Members>>()...};
        }
    }

private:
    static void check() {
        static_assert(
            is_convertible,
            "purlin: a member of this record has no conversion; specialise purlin::Convert for its type");
    }
};

}  // namespace purlin
