#pragma once

#include <concepts>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <tuple>
#include <typeinfo>
#include <utility>
#include <vector>

#define PURLIN_API __attribute__((visibility("default")))

namespace purlin {

class Term;

/// How a C++ type becomes a term and back. Specialise it, with `to_term` and `from_term`, to add a type.
template <typename T>
struct Convert;

template <typename T>
concept ToTerm = requires(const T& value) { Convert<T>::to_term(value); };
template <typename T>
concept FromTerm = requires(const Term& term) { Convert<T>::from_term(term); };

/// A term is not of the type, or not within the range, that was asked for.
struct PURLIN_API TermError : std::runtime_error {
    using std::runtime_error::runtime_error;
};

struct Atom {
    std::string name;
    auto operator<=>(const Atom&) const = default;
};

/// An immutable Erlang value, cheap to copy and safe to share among threads. One that holds a pid, port,
/// reference or fun has a meaning only to the node that it came from, and must not outlive that node.
class PURLIN_API Term {
public:
    enum class Type : uint8_t {
        integer,
        real,
        atom,
        binary,
        bitstring,
        list,
        tuple,
        map,
        pid,
        port,
        reference,
        fun
    };
    /// The type of a native record of OTP 29. It is no enumerator, so that a switch over those stays
    /// complete.
    static constexpr Type native_record = Type{12};

    /// The atom `undefined`.
    Term();
    template <typename T>
        requires(!std::same_as<T, Term> && ToTerm<T>)
    Term(const T& value) : Term(Convert<T>::to_term(value)) {}
    /// A binary.
    Term(const char* text) : Term(binary(text)) {}

    static Term integer(int64_t value);
    static Term unsigned_integer(uint64_t value);
    /// Throws TermError unless `value` is finite.
    static Term real(double value);
    /// Throws TermError unless `name` is UTF-8 of at most 255 characters.
    static Term atom(std::string_view name);
    static Term binary(std::string_view bytes);
    /// What Erlang writes as "text": a list of the code points of UTF-8 `text`.
    static Term characters(std::string_view text);
    static Term list(std::span<const Term> elements);
    static Term list(std::initializer_list<Term> elements) { return list(std::span(elements)); }
    static Term tuple(std::span<const Term> elements);
    static Term tuple(std::initializer_list<Term> elements) { return tuple(std::span(elements)); }
    static Term map(std::span<const std::pair<Term, Term>> entries);
    static Term map(std::initializer_list<std::pair<Term, Term>> entries) { return map(std::span(entries)); }
    /// A reference that keeps a C++ object alive. The object's destructor may run on any thread.
    template <typename T>
    static Term box(T value) {
        return box(std::make_shared<T>(std::move(value)), typeid(T));
    }

    Type type() const;
    bool is_atom(std::string_view name) const;

    // Each of these throws TermError for a term of another type.

    template <FromTerm T>
    T as() const {
        return Convert<T>::from_term(*this);
    }
    int64_t to_integer() const;
    uint64_t to_unsigned_integer() const;
    /// Of a float or an integer.
    double to_real() const;
    std::string_view atom_name() const;
    /// The bytes of a binary, or the UTF-8 of a list of characters.
    std::string text() const;
    /// Of a tuple or a proper list.
    std::vector<Term> elements() const;
    /// An element of a tuple, from 0.
    Term operator[](size_t index) const;
    std::vector<std::pair<Term, Term>> entries() const;
    /// The value of `key` in a map.
    std::optional<Term> find(const Term& key) const;

    /// The object in a term from `box`, which lives as long as this term; null for any other term or type.
    template <typename T>
    T* unbox() const {
        return static_cast<T*>(unbox(typeid(T)));
    }
    /// In Erlang's syntax.
    std::string to_string() const;
    /// `=:=`
    bool operator==(const Term& other) const;

    /// Throws a TermError which says that this term is not `wanted`.
    [[noreturn]] void reject(std::string_view wanted) const;

private:
    friend struct TermAccess;

    Term(uint64_t word, std::shared_ptr<const void> owner) : word_(word), owner_(std::move(owner)) {}
    static Term box(std::shared_ptr<void> object, const std::type_info& type);
    void* unbox(const std::type_info& type) const;

    uint64_t word_;
    std::shared_ptr<const void> owner_;
};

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
    static std::optional<T> from_term(const Term& term) {
        return term.is_atom("undefined") ? std::nullopt : std::optional(term.as<T>());
    }
};

template <ToTerm T>
struct Convert<std::vector<T>> {
    static Term to_term(const std::vector<T>& values) {
        return Term::list(std::vector<Term>(values.begin(), values.end()));
    }
    static std::vector<T> from_term(const Term& term) {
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
    static std::map<Key, Value> from_term(const Term& term) {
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
    static std::tuple<Ts...> from_term(const Term& term) {
        if (term.type() != Term::Type::tuple || term.elements().size() != sizeof...(Ts))
            term.reject("a tuple of " + std::to_string(sizeof...(Ts)));
        return [&]<size_t... Index>(std::index_sequence<Index...>) {
            return std::tuple<Ts...>{term[Index].template as<Ts>()...};
        }(std::index_sequence_for<Ts...>());
    }
};

}  // namespace purlin
