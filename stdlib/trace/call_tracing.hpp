#pragma once

#include "stdlib/trace/session.hpp"
#include "vm/code/code.hpp"

namespace purlin::stdlib {

/// Applies `change` to each loaded function that {Module, Name, Arity} with wildcards names, and counts them.
vm::Result trace_functions(vm::Runtime& runtime, const SessionPtr& session, vm::Term functions,
                           const PatternChange& change);
/// erts_debug:breakpoint/2: has calls of the functions go to the caller's error handler, and so to the
/// debugger.
vm::Result set_breakpoints(vm::Process& self, vm::Term functions, bool enable);
/// Gives a module that has just been loaded what the sessions want for new code.
void trace_new_module(vm::Runtime& runtime, vm::Term name);
/// Takes an ended session off every function.
void untrace_functions(vm::Runtime& runtime, const SessionPtr& session);
/// Nothing if there is no such function.
std::optional<FunctionTracing> tracing_of(vm::Runtime& runtime, const Session& session, const vm::Mfa& mfa);

}  // namespace purlin::stdlib
