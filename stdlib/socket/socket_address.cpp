#include "stdlib/socket/socket_address.hpp"

#include <linux/if_packet.h>
#include <net/if_arp.h>

#include <algorithm>
#include <cstring>

#include "stdlib/inet/address.hpp"
#include "stdlib/socket/names.hpp"
#include "vm/term/atom.hpp"
#include "vm/term/bits.hpp"

namespace purlin::stdlib::sockets {
using namespace vm;
namespace {

constexpr size_t family_bytes = sizeof(sa_family_t);

constexpr Name hardware_types[] = {
    {"netrom", ARPHRD_NETROM},     {"ether", ARPHRD_ETHER},     {"eether", ARPHRD_EETHER},
    {"ax25", ARPHRD_AX25},         {"pronet", ARPHRD_PRONET},   {"chaos", ARPHRD_CHAOS},
    {"ieee802", ARPHRD_IEEE802},   {"arcnet", ARPHRD_ARCNET},   {"appletlk", ARPHRD_APPLETLK},
    {"dlci", ARPHRD_DLCI},         {"atm", ARPHRD_ATM},         {"metricom", ARPHRD_METRICOM},
    {"ieee1394", ARPHRD_IEEE1394}, {"eui64", ARPHRD_EUI64},     {"infiniband", ARPHRD_INFINIBAND},
    {"tunnel", ARPHRD_TUNNEL},     {"tunnel6", ARPHRD_TUNNEL6}, {"loopback", ARPHRD_LOOPBACK},
    {"localtlk", ARPHRD_LOCALTLK}, {"none", ARPHRD_NONE},       {"void", ARPHRD_VOID}};

constexpr Name packet_types[] = {{"host", PACKET_HOST},           {"broadcast", PACKET_BROADCAST},
                                 {"multicast", PACKET_MULTICAST}, {"otherhost", PACKET_OTHERHOST},
                                 {"outgoing", PACKET_OUTGOING},   {"loopback", PACKET_LOOPBACK},
                                 {"user", PACKET_USER},           {"kernel", PACKET_KERNEL}};

template <typename Ip, size_t Parts>
std::optional<Ip> from_parts(Term term) {
    constexpr size_t part_bytes = sizeof(Ip) / Parts;
    if (!term.is_tuple() || Tuple(term).size() != Parts) return std::nullopt;
    std::string bytes;
    for (const Term part : Tuple(term)) {
        const auto value = to_int(part, 0, (1 << (8 * part_bytes)) - 1);
        if (!value) return std::nullopt;
        bytes += big_endian(part_bytes, *value);
    }
    Ip address{};
    WireReader(bytes).read_raw(address);
    return address;
}

std::optional<uint32_t> to_uint32(Term term) {
    if (!term.is_small() || term.small_value() < 0 || term.small_value() > UINT32_MAX) return std::nullopt;
    return static_cast<uint32_t>(term.small_value());
}

std::optional<SocketAddress> ip_address(int family, Term map) {
    const auto port = to_int(field(map, "port"_atom));
    if (!port) return std::nullopt;
    const uint16_t wire_port = htons(static_cast<uint16_t>(*port));
    if (family == AF_INET) {
        const auto ip = to_ipv4(field(map, "addr"_atom));
        if (!ip) return std::nullopt;
        const sockaddr_in address{AF_INET, wire_port, *ip, {}};
        return SocketAddress::of(&address, sizeof address);
    }
    const auto ip = to_ipv6(field(map, "addr"_atom));
    const auto flow = to_uint32(field(map, "flowinfo"_atom));
    const auto scope = to_uint32(field(map, "scope_id"_atom));
    if (!ip || !flow || !scope) return std::nullopt;
    const sockaddr_in6 address{AF_INET6, wire_port, *flow, *ip, *scope};
    return SocketAddress::of(&address, sizeof address);
}

/// The family followed by the bytes of `binary`.
std::optional<SocketAddress> opaque_address(Heap& heap, int family, Term binary) {
    if (!binary.is_binary()) return std::nullopt;
    std::string bytes = raw_bytes(static_cast<sa_family_t>(family)).append(Binary(heap, binary).text());
    // A path ends with a NUL. A name that starts with one is abstract, and all of its bytes count.
    if (family == AF_UNIX && bytes.size() > family_bytes && bytes[family_bytes] != '\0') bytes += '\0';
    if (bytes.size() > (family == AF_UNIX ? sizeof(sockaddr_un) : sizeof(sockaddr_storage)))
        return std::nullopt;
    return SocketAddress::of(bytes.data(), bytes.size());
}

Term packet_term(Heap& heap, const sockaddr_ll& link, std::string_view bytes) {
    // A long hardware address runs on past the end of the structure.
    const size_t start = std::min(offsetof(sockaddr_ll, sll_addr), bytes.size());
    return Map::of(heap, {{"family"_atom, "packet"_atom},
                          {"protocol"_atom, Term::small(ntohs(link.sll_protocol))},
                          {"ifindex"_atom, Term::small(link.sll_ifindex)},
                          {"hatype"_atom, hardware_type(link.sll_hatype)},
                          {"pkttype"_atom, name_of(packet_types, link.sll_pkttype)},
                          {"addr"_atom, heap.make_binary(bytes.substr(start, link.sll_halen))}});
}

}  // namespace

std::optional<SocketAddress> SocketAddress::of(Heap& heap, Term map) {
    const Term given = field(map, "family"_atom);
    const auto family = value_of(family_names(), given);
    if (!family) return std::nullopt;
    if (given == "inet"_atom || given == "inet6"_atom) return ip_address(*family, map);
    return opaque_address(heap, *family, field(map, given == "local"_atom ? "path"_atom : "addr"_atom));
}

SocketAddress SocketAddress::of(const void* bytes, size_t size) {
    SocketAddress address;
    address.size = static_cast<socklen_t>(std::min(size, sizeof address.storage));
    std::memcpy(&address.storage, bytes, address.size);
    return address;
}

SocketAddress SocketAddress::of(const sockaddr& address) {
    if (address.sa_family == AF_PACKET)
        return of(&address,
                  offsetof(sockaddr_ll, sll_addr) + reinterpret_cast<const sockaddr_ll&>(address).sll_halen);
    return of(&address, address.sa_family == AF_INET6 ? sizeof(sockaddr_in6) : sizeof address);
}

Term SocketAddress::to_term(Heap& heap) const {
    const std::string_view bytes(reinterpret_cast<const char*>(&storage),
                                 std::min<size_t>(size, sizeof storage));
    const std::string_view body = bytes.substr(std::min(family_bytes, bytes.size()));
    const MapEntry family{"family"_atom, name_of(family_names(), storage.ss_family)};
    switch (storage.ss_family) {
        case AF_INET: {
            const auto& v4 = reinterpret_cast<const sockaddr_in&>(storage);
            return Map::of(heap, {family,
                                  {"port"_atom, Term::small(ntohs(v4.sin_port))},
                                  {"addr"_atom, ip_term(heap, v4.sin_addr)}});
        }
        case AF_INET6: {
            const auto& v6 = reinterpret_cast<const sockaddr_in6&>(storage);
            return Map::of(heap, {family,
                                  {"port"_atom, Term::small(ntohs(v6.sin6_port))},
                                  {"addr"_atom, ip_term(heap, v6.sin6_addr)},
                                  {"flowinfo"_atom, Term::small(v6.sin6_flowinfo)},
                                  {"scope_id"_atom, Term::small(v6.sin6_scope_id)}});
        }
        case AF_UNIX: {
            const std::string_view path = body.starts_with('\0') ? body : body.substr(0, body.find('\0'));
            return Map::of(heap, {family, {"path"_atom, heap.make_binary(path)}});
        }
        case AF_PACKET: return packet_term(heap, reinterpret_cast<const sockaddr_ll&>(storage), bytes);
        default: return Map::of(heap, {family, {"addr"_atom, heap.make_binary(body)}});
    }
}

std::optional<in_addr> to_ipv4(Term term) {
    if (term == "any"_atom) return in_addr{htonl(INADDR_ANY)};
    if (term == "loopback"_atom) return in_addr{htonl(INADDR_LOOPBACK)};
    if (term == "broadcast"_atom) return in_addr{htonl(INADDR_BROADCAST)};
    return from_parts<in_addr, 4>(term);
}

std::optional<in6_addr> to_ipv6(Term term) {
    if (term == "any"_atom) return in6addr_any;
    if (term == "loopback"_atom) return in6addr_loopback;
    return from_parts<in6_addr, 8>(term);
}

Term ip_term(Heap& heap, in_addr address) { return make_ip_tuple(heap, raw_bytes(address)); }
Term ip_term(Heap& heap, const in6_addr& address) { return make_ip_tuple(heap, raw_bytes(address)); }
Term hardware_type(int type) { return name_of(hardware_types, type); }

}  // namespace purlin::stdlib::sockets
