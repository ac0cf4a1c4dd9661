#pragma once

#include "vm/process/native.hpp"

namespace purlin::channel {

/// Every native of this layer.
void register_channel_natives(vm::NativeTable& table);

}  // namespace purlin::channel
