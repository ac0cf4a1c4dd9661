#pragma once

#include <optional>
#include <string>

#include "vm/process/process.hpp"

namespace purlin::stdlib::sockets {

using Encoded = std::optional<std::string>;

/// Turns the value of an option or a control message into the OS's bytes, and back. Either way may be
/// missing.
struct Codec {
    /// Nothing for a term that is not such a value.
    Encoded (*encode)(vm::Process& self, vm::Term value) = nullptr;
    /// Copes with bytes of any length.
    vm::Term (*decode)(vm::Process& self, std::string_view bytes) = nullptr;
    /// The room that getsockopt needs.
    size_t size = sizeof(int);
};

namespace codec {

extern const Codec boolean, integer, integer_to_read, hops, path_mtu_discovery, type_of_service;
extern const Codec family_to_read, family_to_write, type_to_read;
extern const Codec lingering, device_name, congestion_name;
extern const Codec ipv4_address, ipv4_membership, ipv4_source, ipv4_source_filter, ipv6_membership;
// Only control messages have these.
extern const Codec microseconds, nanoseconds, socket_address, ipv4_packet_info, ipv6_packet_info,
    extended_error;

}  // namespace codec
}  // namespace purlin::stdlib::sockets
