#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

/// Adds the one native that knows every kind of port.
void register_open_port_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
