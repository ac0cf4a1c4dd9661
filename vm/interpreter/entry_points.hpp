#pragma once

#include "vm/code/entry_points.hpp"

namespace purlin::vm {

extern const EntryPoints entry_points;

/// The interpreter's own handler for `instruction`, whatever is installed there.
Handler choose_handler(const struct Instruction& instruction);

}  // namespace purlin::vm
