#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

void register_calendar_natives(vm::NativeTable& table);
void register_clock_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
