#pragma once

#include "vm/process/runtime.hpp"

namespace purlin::cli {

/// Makes Ctrl-C ask whether to abort, go on or list what is running. A second Ctrl-C aborts.
void install_break_menu(vm::Runtime& runtime);

}  // namespace purlin::cli
