#pragma once

#include <optional>
#include <span>

#include "vm/term/heap.hpp"

// How a byte stream divides into packets, for erlang:decode_packet/3 and for sockets.

namespace purlin::stdlib {

/// Numbered as prim_inet numbers them.
enum class PacketType : uint8_t {
    raw,
    one,
    two,
    four,
    asn1,
    sunrm,
    cdr,
    fcgi,
    line,
    tpkt,
    http,
    httph,
    ssl_tls,
    http_bin,
    httph_bin
};

struct PacketFormat {
    PacketType type = PacketType::raw;
    size_t max_size = 0;     // of a body; 0 is no limit
    size_t line_length = 0;  // longer lines are cut here; 0 is no limit
    uint8_t delimiter = '\n';
};

struct PacketExtent {
    enum class State : uint8_t { complete, partial, invalid };

    State state;
    /// Of the whole packet; 0 for a partial one that does not tell yet.
    size_t size = 0;
};

/// Measures the packet at the start of `bytes`.
PacketExtent measure_packet(const PacketFormat& format, std::span<const uint8_t> bytes);
/// The part of a complete packet that its reader gets.
std::span<const uint8_t> packet_body(PacketType type, std::span<const uint8_t> packet);

constexpr bool is_http(PacketType type) {
    return type == PacketType::http || type == PacketType::httph || type == PacketType::http_bin ||
           type == PacketType::httph_bin;
}

/// A complete packet of an HTTP type as {http_request, ...}, {http_response, ...}, {http_header, ...},
/// http_eoh or {http_error, Line}.
vm::Term parse_http(vm::Heap& heap, PacketType type, std::span<const uint8_t> packet);
/// A complete ssl_tls packet as {ssl_tls, Socket, ContentType, Version, Data}.
vm::Term parse_tls_record(vm::Heap& heap, vm::Term socket, std::span<const uint8_t> packet);

}  // namespace purlin::stdlib
