#include "vm/semantics/raising.hpp"

#include "vm/process/exceptions.hpp"
#include "vm/process/process.hpp"

namespace purlin::vm::semantics {

Result raise_with_raw_trace(Process& self, const Term* arguments) {
    const Term kind = arguments[0];
    if (kind != atom::error && kind != atom::exit && kind != atom::throw_) return atom::badarg;
    const Term trace = raw_trace_of_kind(self.heap(), arguments[2], kind);
    if (trace.is_none()) return atom::badarg;
    return record(self.heap(), {.kind = kind, .reason = arguments[1], .trace = trace});
}

Result build_stack_trace(Process& self, const Term* arguments) {
    return expand_trace(self, self.heap(), arguments[0]);
}

}  // namespace purlin::vm::semantics
