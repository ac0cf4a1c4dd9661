#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

// The NIFs of prim_tty, on which OTP builds standard I/O and line editing.

void register_tty_natives(vm::NativeTable& table);
void register_character_natives(vm::NativeTable& table);
void register_capability_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
