#pragma once

#include "vm/code/module.hpp"

namespace purlin::vm {

/// Checks that every path keeps its stack frame in order, and reads only X registers that it has set.
/// It does not check types, which the compiler's own validator has proved. Throws BadBeam.
/// A call after which the code makes no sense is made to raise an error if it does return.
/// That is only looked for before a label, unless `doubts_every_call`, which takes longer.
void verify(const Body& body, uint32_t arity, bool doubts_every_call = false);

}  // namespace purlin::vm
