#pragma once

#include "vm/process/native.hpp"

namespace purlin::channel {

void register_nats_natives(vm::NativeTable& table);

}  // namespace purlin::channel
