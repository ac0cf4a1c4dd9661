#pragma once

#include "vm/process/native.hpp"

namespace purlin::distribution {

/// erlang:dist_ctrl_*, with which an Erlang process carries a connection, as OTP's inet_tls_dist does.
void register_process_carrier_natives(vm::NativeTable& table);

}  // namespace purlin::distribution
