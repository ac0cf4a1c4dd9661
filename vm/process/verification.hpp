#pragma once

#include "vm/process/process.hpp"

namespace purlin::vm {

/// Checks the heap, stack, dictionary and mailbox of a process that has just been collected.
void verify_process(Process& process);

}  // namespace purlin::vm
