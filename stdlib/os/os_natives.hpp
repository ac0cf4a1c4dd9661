#pragma once

#include "vm/native.hpp"

namespace purlin::stdlib {

/// The natives that reach the outside world: files, time, the environment, signals and ports.
void register_os_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
