#pragma once

#include "vm/process/native.hpp"

namespace purlin::channel {

void register_capture_natives(vm::NativeTable& table);
void register_stdio_natives(vm::NativeTable& table);

}  // namespace purlin::channel
