#pragma once

#include <optional>

#include "stdlib/ports/wire.hpp"

// The machine's network interfaces, encoded for prim_inet. Nothing means that errno says why not.

namespace purlin::stdlib {

/// The names of those that have an IPv4 address.
std::optional<std::string> list_interfaces();
std::optional<std::string> list_interface_addresses();
/// Answers inet:ifget/2, asking through `socket`.
std::string describe_interface(WireReader& wire, int socket);

}  // namespace purlin::stdlib
