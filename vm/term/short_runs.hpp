#pragma once

#include <cstddef>

#include "vm/term/term.hpp"

namespace purlin::vm {

/// Work on the few words of a small map or a node of a trie. A loop over them ends where no processor can
/// foresee, which costs more than the work. With masked vector instructions there is no loop.
struct ShortRuns {
    static constexpr size_t max_count = 32;

    /// The index of `wanted`, or else `count` or more.
    size_t (*find)(const Term* words, size_t count, Term wanted);
    void (*copy)(Term* to, const Term* from, size_t count);
    /// `count` is of the result.
    void (*insert)(Term* to, const Term* from, size_t count, size_t place, Term inserted);
    /// Likewise.
    void (*omit)(Term* to, const Term* from, size_t count, size_t place);
};

extern const ShortRuns portable_runs;
/// The best that this processor has.
extern const ShortRuns short_runs;

}  // namespace purlin::vm
