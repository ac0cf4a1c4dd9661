#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

/// erlang:seq_trace/2: sets one part of the process's token, and gives its old value.
vm::Result set_token_part(vm::Process& self, vm::Atom part, vm::Term value);
/// A copy of the process's token, or [].
vm::Term copy_token(vm::Heap& heap, const vm::Process& process);
/// A living pid or port, or false.
vm::Term system_tracer(vm::Runtime& runtime);
vm::Result set_system_tracer(vm::Process& self, vm::Term tracer);

}  // namespace purlin::stdlib
