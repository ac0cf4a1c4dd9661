#include "stdlib/packet/packet.hpp"

#include <algorithm>
#include <climits>
#include <cstring>

#include "vm/term/atom.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

using Bytes = std::span<const uint8_t>;
using State = PacketExtent::State;

constexpr PacketExtent unknown_size{State::partial};
constexpr PacketExtent invalid{State::invalid};
constexpr size_t fcgi_header = 8, fcgi_padding_at = 6, tls_header = 5;

size_t big_endian(Bytes bytes) {
    size_t value = 0;
    for (const uint8_t byte : bytes) value = value << 8 | byte;
    return value;
}

PacketExtent sized(const PacketFormat& format, Bytes bytes, size_t header, size_t body) {
    if ((format.max_size != 0 && body > format.max_size) || header + body > INT_MAX) return invalid;
    return {header + body <= bytes.size() ? State::complete : State::partial, header + body};
}

PacketExtent measure_prefixed(const PacketFormat& format, Bytes bytes, size_t header,
                              size_t mask = SIZE_MAX) {
    if (bytes.size() < header) return unknown_size;
    return sized(format, bytes, header, big_endian(bytes.first(header)) & mask);
}

PacketExtent measure_asn1(const PacketFormat& format, Bytes bytes) {
    constexpr uint8_t long_tag = 0x1F, continues = 0x80;
    if (bytes.size() < 2) return unknown_size;
    size_t at = 1;
    if ((bytes[0] & long_tag) == long_tag) {
        while (at < bytes.size() && (bytes[at] & continues) != 0) ++at;
        if (++at >= bytes.size()) return unknown_size;
    }
    const size_t first = bytes[at++];
    if (first < continues) return sized(format, bytes, at, first);
    const size_t count = first - continues;
    if (bytes.size() - at < count) return unknown_size;
    return count > 4 ? invalid : sized(format, bytes, at + count, big_endian(bytes.subspan(at, count)));
}

PacketExtent measure_cdr(const PacketFormat& format, Bytes bytes) {
    constexpr size_t header = 12, flags_at = 6;
    if (bytes.size() < header) return unknown_size;
    if (std::memcmp(bytes.data(), "GIOP", 4) != 0) return invalid;
    const auto size = static_cast<uint32_t>(big_endian(bytes.subspan(header - 4, 4)));
    return sized(format, bytes, header, (bytes[flags_at] & 1) != 0 ? std::byteswap(size) : size);
}

PacketExtent measure_fcgi(const PacketFormat& format, Bytes bytes) {
    if (bytes.size() < fcgi_header) return unknown_size;
    if (bytes[0] != 1) return invalid;
    return sized(format, bytes, fcgi_header, big_endian(bytes.subspan(4, 2)) + bytes[fcgi_padding_at]);
}

PacketExtent measure_tpkt(const PacketFormat& format, Bytes bytes) {
    constexpr size_t header = 4;
    if (bytes.size() < header) return unknown_size;
    const size_t size = big_endian(bytes.subspan(2, 2));
    return bytes[0] != 3 || size < header ? invalid : sized(format, bytes, header, size - header);
}

bool is_ssl2_hello(Bytes bytes) { return (bytes[0] & 0x80) != 0 && bytes[2] == 1; }

PacketExtent measure_tls(const PacketFormat& format, Bytes bytes) {
    if (bytes.size() < tls_header) return unknown_size;
    if (!is_ssl2_hello(bytes)) return sized(format, bytes, tls_header, big_endian(bytes.subspan(3, 2)));
    const size_t size = big_endian(bytes.first(2)) & 0x7FFF;
    return size < 3 ? invalid : sized(format, bytes, tls_header, size - 3);
}

size_t find_byte(Bytes bytes, size_t from, uint8_t byte) {
    return std::string_view(reinterpret_cast<const char*>(bytes.data()), bytes.size())
        .find(static_cast<char>(byte), from);
}

PacketExtent measure_line(const PacketFormat& format, Bytes bytes) {
    const size_t end = find_byte(bytes, 0, format.delimiter);
    const bool found = end != std::string_view::npos;
    const size_t size = found ? end + 1 : bytes.size();
    if (format.max_size != 0 && size > format.max_size) return invalid;
    if (format.line_length != 0 && size >= format.line_length) return {State::complete, format.line_length};
    return found ? PacketExtent{State::complete, size} : unknown_size;
}

PacketExtent measure_http(const PacketFormat& format, Bytes bytes) {
    const bool folds = format.type == PacketType::httph || format.type == PacketType::httph_bin;
    size_t limit = format.max_size != 0 ? format.max_size : format.line_length;
    if (limit == 0) limit = SIZE_MAX;
    for (size_t from = 0;;) {
        const size_t end = find_byte(bytes, from, '\n');
        if (end == std::string_view::npos) return bytes.size() >= limit ? invalid : unknown_size;
        from = end + 1;
        if (from > limit) return invalid;
        if (!folds || end == 0 || (end == 1 && bytes[0] == '\r')) return {State::complete, from};
        if (from == bytes.size()) return unknown_size;  // the next line may continue this header
        if (bytes[from] != ' ' && bytes[from] != '\t') return {State::complete, from};
    }
}

}  // namespace

PacketExtent measure_packet(const PacketFormat& format, Bytes bytes) {
    switch (format.type) {
        case PacketType::raw:
            return bytes.empty() ? unknown_size : PacketExtent{State::complete, bytes.size()};
        case PacketType::one: return measure_prefixed(format, bytes, 1);
        case PacketType::two: return measure_prefixed(format, bytes, 2);
        case PacketType::four: return measure_prefixed(format, bytes, 4);
        case PacketType::sunrm: return measure_prefixed(format, bytes, 4, INT32_MAX);
        case PacketType::asn1: return measure_asn1(format, bytes);
        case PacketType::cdr: return measure_cdr(format, bytes);
        case PacketType::fcgi: return measure_fcgi(format, bytes);
        case PacketType::tpkt: return measure_tpkt(format, bytes);
        case PacketType::ssl_tls: return measure_tls(format, bytes);
        case PacketType::line: return measure_line(format, bytes);
        default: return is_http(format.type) ? measure_http(format, bytes) : invalid;
    }
}

Bytes packet_body(PacketType type, Bytes packet) {
    switch (type) {
        case PacketType::one: return packet.subspan(1);
        case PacketType::two: return packet.subspan(2);
        case PacketType::four: return packet.subspan(4);
        case PacketType::fcgi: return packet.first(packet.size() - packet[fcgi_padding_at]);
        default: return packet;
    }
}

Term parse_tls_record(Heap& heap, Term socket, Bytes packet) {
    const auto record = [&](uint8_t content_type, size_t version_at, Term data) {
        const Term version =
            heap.make_tuple(Term::small(packet[version_at]), Term::small(packet[version_at + 1]));
        return heap.make_tuple("ssl_tls"_atom, socket, Term::small(content_type), version, data);
    };
    if (!is_ssl2_hello(packet)) return record(packet[0], 1, heap.make_binary(packet.subspan(tls_header)));

    // An SSL 2 hello is presented as a handshake record: a type, a 24-bit length and the rest.
    constexpr uint8_t handshake = 22;
    const Bytes rest = packet.subspan(3);
    const auto [term, data] = heap.allocate_binary(4 + rest.size());
    data[0] = 1;
    for (size_t i = 1; i < 4; ++i) data[i] = static_cast<uint8_t>(rest.size() >> 8 * (3 - i));
    std::ranges::copy(rest, data + 4);
    return record(handshake, 3, term);
}

}  // namespace purlin::stdlib
