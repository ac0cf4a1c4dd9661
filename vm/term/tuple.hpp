#pragma once

#include <span>

#include "vm/term/term.hpp"

namespace purlin::vm {

/// A view of a term that is known to be a tuple. Indices start at 0.
class Tuple {
public:
    static constexpr size_t max_size = (size_t{1} << 24) - 1;

    explicit Tuple(Term term) : term_(term) {}
    operator Term() const { return term_; }

    size_t size() const { return header_words(term_.header()); }
    /// Writable only while the tuple is being built.
    Term& operator[](size_t index) const { return PURLIN_ASSERT_HOT(index < size()), begin()[index]; }
    Term* begin() const { return term_.object() + 1; }
    Term* end() const { return begin() + size(); }
    std::span<Term> elements() const { return {begin(), size()}; }

private:
    Term term_;
};

/// Whether `term` is a tuple of `size` elements that starts with the atom `name`.
inline bool is_tagged_tuple(Term term, Term name, size_t size) {
    return term.is_tuple(size) && Tuple(term)[0] == name;
}

}  // namespace purlin::vm
