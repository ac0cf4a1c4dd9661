#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

void register_regex_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
