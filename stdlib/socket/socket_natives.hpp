#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

/// The natives of prim_socket and prim_net, which lie beneath `socket` and `net`.
void register_socket_natives(vm::NativeTable& table);

// Its parts, one file each.
namespace sockets {
void register_connection_natives(vm::NativeTable& table);
void register_info_natives(vm::NativeTable& table);
void register_ioctl_natives(vm::NativeTable& table);
void register_net_natives(vm::NativeTable& table);
void register_option_natives(vm::NativeTable& table);
void register_receive_natives(vm::NativeTable& table);
void register_send_natives(vm::NativeTable& table);
}  // namespace sockets

}  // namespace purlin::stdlib
