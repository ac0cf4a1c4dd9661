#pragma once

#include "vm/process/native.hpp"

namespace purlin::distribution {

/// Register these after stdlib's, of which they replace a few.
void register_natives(vm::NativeTable& table);

}  // namespace purlin::distribution
