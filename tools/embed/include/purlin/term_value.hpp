#pragma once

#include <concepts>
#include <cstdint>
#include <exception>
#include <iosfwd>
#include <memory>
#include <optional>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <typeinfo>
#include <utility>
#include <vector>

#define PURLIN_API __attribute__((visibility("default")))

namespace purlin {

class Node;
class Term;

namespace internals {
/// Conversions that give way to a program's own specialisation of Convert, even a partial one.
template <typename T>
struct StandardConvert {};
}  // namespace internals

/// How a C++ type becomes a term and back. Specialise it, with `to_term` and `from_term`, to add a type.
template <typename T>
struct Convert : internals::StandardConvert<T> {};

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
    /// Whether it is a tuple of the atom `tag` and so many more elements.
    bool is_record(std::string_view tag, size_t fields) const;
    /// The node that it came from, or a part of it did; null if the program made all of it.
    Node* origin() const { return origin_; }
    Term with_origin(Node& node) const { return {word_, owner_, &node}; }

    // Each of these throws TermError for a term of another type.

    template <typename T>
    T as() const {
        static_assert(FromTerm<T>,
                      "purlin: a term cannot become this type; ask for one that owns its data, or specialise "
                      "purlin::Convert with from_term");
        if constexpr (FromTerm<T>)
            return Convert<T>::from_term(*this);
        else
            std::terminate();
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

    Term(uint64_t word, std::shared_ptr<const void> owner, Node* origin = nullptr)
        : word_(word), owner_(std::move(owner)), origin_(origin) {}
    static Term box(std::shared_ptr<void> object, const std::type_info& type);
    void* unbox(const std::type_info& type) const;

    uint64_t word_;
    std::shared_ptr<const void> owner_;
    Node* origin_ = nullptr;
};

template <typename Traits, std::same_as<Term> Exactly>
std::basic_ostream<char, Traits>& operator<<(std::basic_ostream<char, Traits>& out, const Exactly& term) {
    return out << term.to_string();
}

namespace internals {

template <typename T>
concept BothWays = ToTerm<T> && FromTerm<T>;
template <typename T>
concept NoTerm = !std::convertible_to<const T&, Term>;

/// `value` as a term, or one error that says why not.
template <typename T>
Term term_of(const T& value) {
    static_assert(!NoTerm<T>,
                  "purlin: this type cannot become a term; specialise purlin::Convert for it, or pass "
                  "Term::box(value)");
    if constexpr (NoTerm<T>)
        return {};
    else
        return Term(value);
}

}  // namespace internals
}  // namespace purlin
