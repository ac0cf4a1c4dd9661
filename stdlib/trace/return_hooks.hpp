#pragma once

#include "vm/process/process.hpp"

namespace purlin::stdlib {

// Tracing sees a function end through a hook: the return address of a native, which lies on one word of its
// own. These push one for the function that `self` is entering.

/// Reports `return_from`. `meta_tracer` is `false` to use the process's own tracer.
void hook_result(vm::Process& self, vm::Term function, vm::Term session, vm::Term meta_tracer,
                 bool traces_exception);
/// Closes the accounts that are opened at the height which this gives. Tail calls share one such hook.
size_t hook_exit(vm::Process& self);
/// Makes that hook report `return_to` as well.
void hook_return_to(vm::Process& self, vm::Term session);

/// An exception is passing the hook whose word is at `frame`.
void unwind_hook(vm::Process& self, const vm::Term* frame, vm::Term kind, vm::Term reason);

}  // namespace purlin::stdlib
