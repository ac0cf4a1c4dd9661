#pragma once

#include "vm/process/process.hpp"

namespace purlin::vm {

/// Ends a doomed process that is at rest, tells its links and monitors, and frees it.
void finish_exit(Process& self);

}  // namespace purlin::vm
