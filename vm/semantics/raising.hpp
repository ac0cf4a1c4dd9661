#pragma once

#include "vm/code/result.hpp"

namespace purlin::vm::semantics {

/// Takes a class, a reason and a raw trace.
Result raise_with_raw_trace(Process& self, const Term* arguments);
Result build_stack_trace(Process& self, const Term* arguments);

}  // namespace purlin::vm::semantics
