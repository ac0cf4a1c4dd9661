#pragma once

#include "vm/process/native.hpp"

namespace purlin::distribution {

/// What OTP's net_kernel and the `erlang` module ask about nodes and connections.
void register_node_natives(vm::NativeTable& table);

}  // namespace purlin::distribution
