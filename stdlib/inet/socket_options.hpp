#pragma once

#include <sys/socket.h>

#include "stdlib/ports/wire.hpp"
#include "vm/term/heap.hpp"

namespace purlin::stdlib {

/// The values of a socket's `active` option.
enum Activity : uint8_t { passive, active_always, active_once, active_counted };

/// What inet:setopts/2 changes: the options that the driver keeps, and through it those of the OS.
struct SocketOptions {
    /// Applies prim_inet's encoded list. False if an option is unknown or the OS refuses it.
    bool set(WireReader& wire, int socket, int family);
    /// The values of the options that `wire` names, without those that do not apply to this socket.
    std::string get(WireReader& wire, int socket, int family, bool is_stream) const;

    int32_t default_buffer = 1460;

    // All are 32 bits wide, as prim_inet sends them.
    int32_t active = passive;
    int32_t active_count = 0;
    int32_t binary = 0;
    int32_t deliver_term = 1;
    int32_t header = 0;
    int32_t packet = 0;
    int32_t packet_size = 0;
    int32_t line_delimiter = '\n';
    int32_t buffer = default_buffer;
    int32_t read_packets = 5;
    int32_t read_ahead = 1;
    int32_t exit_on_close = 1;
    int32_t show_econnreset = 0;
    int32_t high_watermark = 8192;
    int32_t low_watermark = 4096;
    int32_t send_timeout = -1;
    int32_t send_timeout_close = 0;
    // These are remembered for getopts, and change nothing.
    int32_t high_msgq_watermark = 8192;
    int32_t low_msgq_watermark = 4096;
    int32_t delay_send = 0;
    int32_t debug = 0;

    std::string network_namespace;
    /// Whether datagrams come with their TOS, TTL or traffic class.
    bool wants_ancillary = false;
    /// Set when the `packet` option is given; the socket clears it.
};

/// The control messages for a datagram, from prim_inet's encoded list. False if it is malformed.
bool encode_ancillary(WireReader wire, std::string& control);
/// [{tos | ttl | tclass, Value}] for a datagram that was received.
vm::Term decode_ancillary(vm::Heap& heap, msghdr& message);

}  // namespace purlin::stdlib
