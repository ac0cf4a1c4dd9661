#pragma once

#include <cstdint>

#include "vm/support/features.hpp"

namespace purlin::distribution {

/// What a node can do. A connection uses the capabilities that both ends announced in the handshake.
using Flags = uint64_t;

namespace flag {
inline constexpr Flags published = 0x1, monitor = 0x8, monitor_name = 0x20, unicode_io = 0x1000,
                       atom_cache = 0x2000, small_atoms = 0x4000, send_sender = 0x8'0000,
                       big_trace_labels = 0x10'0000, exit_payload = 0x40'0000, fragments = 0x80'0000,
                       unlink_id = 0x200'0000, spawn = 0x1'0000'0000, name_me = 0x2'0000'0000,
                       wide_identifiers = 0x4'0000'0000, alias = 0x8'0000'0000,
                       flagged_signals = 0x20'0000'0000, native_records = 0x40'0000'0000;
/// The term formats and the handshake that OTP 25 demands, and one bit that stands for them all.
inline constexpr Flags mandatory = 0x107'0F94, mandatory_digest = 0x400'0000;
/// What a node offers on every release.
inline constexpr Flags supported = mandatory | mandatory_digest | monitor | monitor_name | unicode_io |
                                   atom_cache | small_atoms | send_sender | big_trace_labels | exit_payload |
                                   fragments | unlink_id | spawn | wide_identifiers | alias;
}  // namespace flag

constexpr Flags flags_offered_on(vm::Release release) {
    return flag::supported | (release.has(vm::Feature::priority_messages) ? flag::flagged_signals : 0) |
           (release.has(vm::Feature::native_records) ? flag::native_records : 0);
}

/// Whether messages start with a distribution header, and their terms without a version byte.
constexpr bool uses_headers(Flags flags) { return (flags & (flag::atom_cache | flag::fragments)) != 0; }

}  // namespace purlin::distribution
