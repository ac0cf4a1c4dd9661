#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

void register_environment_natives(vm::NativeTable& table);
void register_signal_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
