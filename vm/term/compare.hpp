#pragma once

#include "vm/term/term.hpp"

namespace purlin::vm {

bool deep_equal(Term left, Term right);

/// `=:=`
inline bool exactly_equal(Term left, Term right) {
    return left == right ||
           (!left.is_word_comparable() && !right.is_word_comparable() && deep_equal(left, right));
}

/// Erlang's term order, in which 1 == 1.0: negative, zero or positive.
int compare(Term left, Term right);
/// The order of map keys, in which every integer comes before every float.
int compare_exactly(Term left, Term right);

}  // namespace purlin::vm
