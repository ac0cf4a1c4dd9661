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
    debug_info_in_digest = 29,  // of a module

    // Errors.
    operator_frame_for_steps = 26,  // the stack trace of a failed `X + 1` starts at erlang:'+'/2
    checked_empty_searches = 27,    // binary:match/3 refuses a bad pattern even in an empty scope

    // Processes.
    million_processes = 27,  // the default limit
    priority_messages = 28,
    exits_to_aliases = 28,

    // Tables, match specifications and regular expressions.
    ordered_bag_inserts = 26,
    more_match_functions = 26,  // min, max, tuple_size, current_stacktrace and others
    position_cause = 27,        // in the errors of ets:update_element
    silent_heirs = 28,
    pcre2 = 28,  // its syntax and errors, and compiled patterns that are references

    // The NIF API.
    nif_api_2_17 = 26,
    nif_unload_threads = 27,
    nif_api_2_18 = 29,

    // Tracing and system information.
    multi_time_warp = 26,
    async_dist = 26,
    dictionary_key_info = 26,
    binaries_in_heap_limit = 26,
    max_integer_info = 26,
    call_memory = 26,
    process_labels = 27,
    halt_flush_timeout = 27,
    long_message_queue = 27,
    monitor_switches = 28,  // {Event, false} and {busy_port, true} for the system monitor
    third_party_info = 28,
    suspended_timeouts = 28,  // suspend_process stops the clock of a `receive`
    suspended_timers = 29,    // and those of send_after

    // The terminal and the command line.
    terminal_in_bytecode = 26,  // prim_tty, in place of the tty_sl driver
    terminal_signals = 28,      // os:set_signal/2 takes sigwinch and sigcont

    // Sockets.
    tagged_socket_sends = 26,
    immediate_udp_connect = 27,  // answered by the request itself, and not by a message
    protocol_in_socket_open = 28,
    jumbo_socket_buffer = 28,  // the default `buffer` is 9,216 bytes, not 1,460

    // The `socket` and `net` modules.
    accepted_socket_is_connected = 26,  // before, socket:info/1 says so of the listener
    socket_backend_info = 26,
    socket_keepalive_options = 26,
    socket_queue_ioctls = 26,
    socket_read_timeouts = 27,  // a read that will not wait answers `timeout`, not `ok`
    socket_keeps_partial_reads = 27,
    socktype_in_address_info = 27,
    socket_returns_partial_reads = 28,  // again
    socket_user_timeout = 28,
    named_socket_levels = 28,
    net_namespace_info = 28,
    socket_nanosecond_timestamps = 29,
    type_of_service_maps = 29,
};

}  // namespace purlin::vm
