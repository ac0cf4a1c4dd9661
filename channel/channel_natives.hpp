#pragma once

#include "vm/process/native.hpp"

namespace purlin::channel {

/// Every native of this layer.
void register_channel_natives(vm::NativeTable& table);

// Its families.
void register_core_natives(vm::NativeTable& table);
void register_schema_natives(vm::NativeTable& table);
void register_capture_natives(vm::NativeTable& table);
void register_text_natives(vm::NativeTable& table);

}  // namespace purlin::channel
