#pragma once

#include "vm/code/instruction.hpp"
#include "vm/process/process.hpp"

namespace purlin::vm {

// A process at rest has its live X registers on top of its stack, and goes on at Process::resume_at.
// Whatever is rare or slow is done to a process at rest, which keeps running code simple.

/// Saves the first `count` of `registers`. The stack and heap tops must already be stored.
void come_to_rest(Process& self, const Code& resume_at, const Term* registers, size_t count);
/// Runs the process until it next comes to rest.
void leave_rest(Process& self);
/// For a process that rests at a Native, with the arguments saved: acts on what that native gave.
void finish_native(Process& self, Result result);
/// For a process that has stopped running, with the return address of the culprit on top of its stack:
/// rests it at the nearest exception handler, or dooms it.
void unwind(Process& self, const struct Exception& exception);
/// Acts on a Result that is a tail call or a recorded exception.
void transfer(Process& self, Result result);

}  // namespace purlin::vm
