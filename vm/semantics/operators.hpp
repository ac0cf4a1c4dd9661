#pragma once

#include "vm/code/code.hpp"

namespace purlin::vm {
class NativeTable;
}

namespace purlin::vm::semantics {

Result add(Process& self, const Term* arguments);
Result subtract(Process& self, const Term* arguments);
Result multiply(Process& self, const Term* arguments);
Result divide(Process& self, const Term* arguments);
Result negate(Process& self, const Term* arguments);
Result convert_to_float(Process& self, const Term* arguments);
/// Takes a term and an arity, and fails unless that is a fun of that arity.
Result has_arity(Process& self, const Term* arguments);

/// Whether a guard may call it. Such a native never suspends its caller.
bool is_guard_function(const Mfa& mfa);

// Between them, these register every guard function.
void register_operators(NativeTable& table);
void register_guard_functions(NativeTable& table);

}  // namespace purlin::vm::semantics
