#pragma once

#include "vm/code/code.hpp"
#include "vm/term/atom.hpp"

namespace purlin::vm {

/// Whether this is error, exit/1 or throw. Their trace starts in the caller, so a tail `apply` keeps its
/// frame.
inline bool blames_caller(const Callee& callee) {
    const Mfa& mfa = callee.mfa;
    return callee.type == Code::Type::native && mfa.module == atom::erlang &&
           (mfa.name == atom::error || mfa.name == atom::throw_ ||
            (mfa.name == atom::exit && mfa.arity == 1));
}

}  // namespace purlin::vm
