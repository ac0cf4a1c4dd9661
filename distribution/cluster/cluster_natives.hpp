#pragma once

#include "vm/process/native.hpp"

namespace purlin::distribution {

/// Settings, the cookie, epmd's table, and what puts purlin_dist in the place of OTP's TCP carrier.
void register_cluster_natives(vm::NativeTable& table);
void register_handshake_natives(vm::NativeTable& table);

}  // namespace purlin::distribution
