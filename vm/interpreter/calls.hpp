#pragma once

#include "vm/code/code.hpp"

namespace purlin::vm {

// Each finds what to call with the first `arity` X registers, and gives a tail call of it or an exception.

Result call_fun(Process& self, Term fun, uint32_t arity);
Result call_by_name(Process& self, Term module, Term name, uint32_t arity);
/// Goes to the process's error handler, which may load the module.
Result call_missing(Process& self, const Mfa& mfa);

}  // namespace purlin::vm
