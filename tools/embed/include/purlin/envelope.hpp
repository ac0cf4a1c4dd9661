#pragma once

#include "purlin/term.hpp"

namespace purlin {

class AnyActorRef;

/// A value with a Convert travels as a term, which Erlang and other nodes can read and write. Any other
/// travels in a box, within one node.
template <typename T>
struct Envelope {
    static constexpr bool is_term = ToTerm<T> && FromTerm<T>;

    static Term seal(T value) {
        if constexpr (is_term)
            return Term(value);
        else
            return Term::box(std::move(value));
    }
    /// Throws TermError for a term of another type.
    static std::conditional_t<is_term, T, const T&> open(const Term& term) {
        if constexpr (is_term) {
            return term.as<T>();
        } else {
            if (!term.unbox<T>()) term.reject("a message of the type that was expected");
            return *term.unbox<T>();
        }
    }
};

namespace internals {

template <typename T>
inline constexpr bool is_variant = false;
template <typename... Ts>
inline constexpr bool is_variant<std::variant<Ts...>> = true;

/// A view, say, which can be made a term but not from one.
template <typename T>
concept OneWay = !Envelope<T>::is_term && std::convertible_to<const T&, Term> && !std::is_null_pointer_v<T>;

template <typename T>
inline constexpr bool holds_actor = false;
template <>
inline constexpr bool holds_actor<AnyActorRef> = true;
template <template <typename...> class Holder, typename... Ts>
inline constexpr bool holds_actor<Holder<Ts...>> = (holds_actor<std::remove_cv_t<Ts>> || ...);
template <typename T, size_t Size>
inline constexpr bool holds_actor<std::array<T, Size>> = holds_actor<T>;

struct Sealed {
    Term term;
    bool is_boxed;
};

/// As Envelope, except that a variant is boxed only while it holds an alternative that has no Convert.
template <typename T>
Sealed seal(T value) {
    if constexpr (is_variant<T> && !Envelope<T>::is_term) {
        std::optional<Term> plain;
        std::visit(
            [&]<typename Held>(const Held& held) {
                if constexpr (BothWays<Held>) plain.emplace(Convert<Held>::to_term(held));
            },
            value);
        if (plain) return {Alternatives<T>::mark(*plain, value.index()), false};
    }
    return {Envelope<T>::seal(std::move(value)), !Envelope<T>::is_term};
}

/// For a receiver on `node`. An actor of another Node of this program goes in a box, as its pid would there
/// be some other process's.
template <typename T>
Sealed seal(T value, const Node& node) {
    if constexpr (holds_actor<T> && std::is_copy_constructible_v<T>) {
        Sealed sealed = seal<T>(value);
        if (!sealed.term.origin() || sealed.term.origin() == &node) return sealed;
        return {Term::box(std::move(value)), true};
    } else {
        return seal<T>(std::move(value));
    }
}

/// What `seal` was given. Throws TermError for a term of another type.
template <typename T>
class Opened {
public:
    explicit Opened(const Term& term) {
        if constexpr (Envelope<T>::is_term) {
            if constexpr (holds_actor<T> && std::is_copy_constructible_v<T>) {
                if (const T* boxed = term.unbox<T>()) {
                    value_ = &converted_.emplace(*boxed);
                    return;
                }
            }
            value_ = &converted_.emplace(term.as<T>());
        } else if ((value_ = term.unbox<T>())) {
            box_.emplace(term);
        } else if constexpr (is_variant<T>) {
            value_ = &converted_.emplace(Alternatives<T>::read(term));
        } else {
            term.reject("a message of the type that was expected");
        }
    }
    Opened(const Opened&) = delete;
    Opened& operator=(const Opened&) = delete;

    const T& get() const { return *value_; }
    T take() {
        if constexpr (std::is_copy_constructible_v<T> && !Envelope<T>::is_term)
            return *value_;
        else
            return std::move(*value_);
    }

private:
    std::optional<T> converted_;
    std::optional<Term> box_;
    T* value_ = nullptr;
};

}  // namespace internals
}  // namespace purlin
