#pragma once

#include <array>

#include "vm/term/term.hpp"

namespace purlin::vm {

/// A boxed term on the C++ stack, for something that is about to be copied. It lasts as long as this object.
template <size_t Size>
class Transient {
public:
    template <typename... Words>
    explicit Transient(Kind kind, const Words&... words)
        : words_{Term::from_raw(make_header(kind, Size)), Term(words)...} {}
    operator Term() const { return Term::boxed_at(words_.data()); }

private:
    std::array<Term, Size + 1> words_;
};

template <typename... Elements>
Transient<sizeof...(Elements)> transient_tuple(const Elements&... elements) {
    return Transient<sizeof...(Elements)>(Kind::tuple, elements...);
}

}  // namespace purlin::vm
