#pragma once

#include "vm/support/release.hpp"

namespace purlin::vm {

/// Everything in which the VM behaves differently from one OTP release to the next, valued by the first
/// release that has it. A native that merely comes or goes says so where it is registered.
enum class Feature : uint8_t {
    // Terms and the external format.
    shorter_integers = 26,  // they end near 2^22 bits, not 2^25
    utf8_atom_tags = 26,    // the default of term_to_binary
    wide_port_tag = 26,
    local_encoding = 26,
    distinct_zeros = 27,  // 0.0 =:= -0.0 is false
    native_records = 29,

    // Processes.
    million_processes = 27,  // the default limit
    priority_messages = 28,

    // Tables, match specifications and regular expressions.
    ordered_bag_inserts = 26,

    // Tracing and system information.
    multi_time_warp = 26,

    // The terminal and the command line.
    terminal_in_bytecode = 26,  // prim_tty, in place of the tty_sl driver
    terminal_signals = 28,      // os:set_signal/2 takes sigwinch and sigcont

    // Sockets.
    tagged_socket_sends = 26,
    immediate_udp_connect = 27,  // answered by the request itself, and not by a message
    protocol_in_socket_open = 28,
    jumbo_socket_buffer = 28,  // the default `buffer` is 9,216 bytes, not 1,460
};

}  // namespace purlin::vm
