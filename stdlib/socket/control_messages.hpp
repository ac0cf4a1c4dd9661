#pragma once

#include <optional>
#include <string>

#include "vm/process/process.hpp"

namespace purlin::stdlib::sockets {

/// Appends the OS's form of a list of socket:cmsg_send(). False if it is not one.
bool encode_control_messages(vm::Process& self, vm::Term list, std::string& bytes);
/// A list of socket:cmsg_recv(), whose levels other than `socket` are still numbers.
vm::Term decode_control_messages(vm::Process& self, std::string_view bytes);

/// The OS's number for `socket` or for the number of a protocol.
std::optional<int> to_level(vm::Term level);
/// The bytes of a binary, or of an integer or a boolean as an int.
std::optional<std::string> native_bytes(vm::Process& self, vm::Term value);

}  // namespace purlin::stdlib::sockets
