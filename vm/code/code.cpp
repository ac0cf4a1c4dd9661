#include "vm/code/code.hpp"

namespace purlin::vm {

PURLIN_VM_CALL void load_arguments(Process* self, Term* stack_top, Term* heap_top, int64_t reductions,
                                   const Code* at, Term a0, Term /*a1*/, Term /*a2*/, Term /*a3*/,
                                   Term /*a4*/, Term /*a5*/) {
    const auto* x = reinterpret_cast<const Term*>(a0.raw());
    [[clang::musttail]] return at->handler()(self, stack_top, heap_top, reductions, at, x[0], x[1], x[2],
                                             x[3], x[4], x[5]);
}

PURLIN_VM_CALL void poisoned_code(Process* /*self*/, Term* /*stack_top*/, Term* /*heap_top*/,
                                  int64_t /*reductions*/, const Code* /*at*/, Term /*a0*/, Term /*a1*/,
                                  Term /*a2*/, Term /*a3*/, Term /*a4*/, Term /*a5*/) {
    broken_invariant("that no process runs discarded code", __FILE_NAME__, __LINE__);
}

}  // namespace purlin::vm
