#pragma once

#include "vm/process/native.hpp"

namespace purlin::vm {

// The run loop's side of run_blocking and run_yielding.

/// Hands the work that run_blocking left to the pool. The process is at rest by now.
void start_blocking_work(Process& self);
/// Runs the fiber on. The result is `suspended()` if it has yielded again.
Result resume_fiber(Process& self);

}  // namespace purlin::vm
