#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

void register_buffer_natives(vm::NativeTable& table);
void register_file_name_natives(vm::NativeTable& table);
void register_file_natives(vm::NativeTable& table);
void register_path_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
