#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

void register_port_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
