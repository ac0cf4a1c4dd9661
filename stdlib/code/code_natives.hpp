#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

void register_fun_natives(vm::NativeTable& table);
void register_loading_natives(vm::NativeTable& table);
void register_purging_natives(vm::NativeTable& table);
void register_module_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
