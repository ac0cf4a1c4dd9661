#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

void register_trace_natives(vm::NativeTable& table);
void register_trace_info_natives(vm::NativeTable& table);
void register_token_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
