#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib::zstd {

/// The NIFs of OTP's `zstd`, on libzstd.
void register_natives(vm::NativeTable& table);

// Its other parts, one file each.
void register_dictionary_natives(vm::NativeTable& table);
void register_parameter_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib::zstd
