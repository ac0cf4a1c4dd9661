#pragma once

#include "vm/code/code.hpp"
#include "vm/native.hpp"

namespace purlin::stdlib {

/// erlang:trace_pattern/3.
vm::Result set_trace_pattern(vm::Process& self, vm::Term functions, vm::Term specification, vm::List flags);
/// What erlang:trace_info/2 says of a function; none for an unknown item.
vm::Term describe_tracepoint(vm::Process& self, const vm::Mfa& function, vm::Term item);

}  // namespace purlin::stdlib
