#include "stdlib/inet/address.hpp"

#include <algorithm>
#include <cerrno>
#include <cstddef>

#include "vm/term/atom.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

constexpr size_t path_offset = offsetof(sockaddr_un, sun_path);

/// A name that starts with a NUL is abstract, and all of its bytes count.
std::string_view path_of(const Address& address) {
    if (address.size <= path_offset) return {};
    const std::string_view path(address.local.sun_path,
                                std::min<size_t>(address.size, sizeof address.local) - path_offset);
    return path[0] == '\0' ? path : path.substr(0, path.find('\0'));
}

}  // namespace

int os_family(Family family) {
    if (family == Family::local) return AF_UNIX;
    if (family == Family::inet6) return AF_INET6;
    return family == Family::inet ? AF_INET : AF_UNSPEC;
}

Family erlang_family(int family) {
    for (const Family known : {Family::unspecified, Family::inet, Family::inet6, Family::local})
        if (os_family(known) == family) return known;
    return Family::undefined;
}

std::optional<Address> Address::read(WireReader& wire, int family) {
    const auto given = static_cast<Family>(wire.read<uint8_t>());
    const bool is_wildcard = given == Family::any || given == Family::loopback;
    errno = EAFNOSUPPORT;
    if (is_wildcard ? family == AF_UNIX : os_family(given) != family) return std::nullopt;
    errno = EINVAL;
    Address address;
    address.generic.sa_family = static_cast<sa_family_t>(family);
    if (family == AF_UNIX) {
        const std::string_view path = wire.bytes(wire.read<uint8_t>());
        if (path.size() >= sizeof address.local.sun_path) return std::nullopt;
        address.size = static_cast<socklen_t>(path_offset + path.copy(address.local.sun_path, path.size()));
    } else if (family == AF_INET) {
        address.size = sizeof address.v4;
        wire.read_raw(address.v4.sin_port);
        if (given == Family::loopback) address.v4.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        if (!is_wildcard) wire.read_raw(address.v4.sin_addr);
    } else {
        address.size = sizeof address.v6;
        wire.read_raw(address.v6.sin6_port);
        if (given == Family::loopback) address.v6.sin6_addr = in6addr_loopback;
        if (!is_wildcard) {
            wire.read_raw(address.v6.sin6_addr);
            wire.read_raw(address.v6.sin6_flowinfo);
            address.v6.sin6_scope_id = wire.read<uint32_t>();
        }
    }
    return wire.failed() ? std::nullopt : std::optional(address);
}

std::optional<Address> Address::of(Tuple ip, size_t port) {
    const bool is_v4 = ip.size() == 4;
    if ((!is_v4 && ip.size() != 8) || port > UINT16_MAX || !std::ranges::all_of(ip, &Term::is_small))
        return std::nullopt;
    std::string bytes =
        big_endian(1, std::to_underlying(is_v4 ? Family::inet : Family::inet6)) + big_endian(2, port);
    for (const Term part : ip) bytes += big_endian(is_v4 ? 1 : 2, part.small_value());
    bytes.append(2 * sizeof(uint32_t), '\0');  // IPv6's flow and scope
    WireReader wire(bytes);
    return read(wire, is_v4 ? AF_INET : AF_INET6);
}

std::string Address::encode() const {
    std::string bytes(1, static_cast<char>(erlang_family(generic.sa_family)));
    if (generic.sa_family == AF_UNIX)
        return bytes.append(big_endian(1, path_of(*this).size())).append(path_of(*this));
    const std::string ip = ip_bytes(generic);
    return ip.empty() ? bytes : bytes + big_endian(2, port()) + ip;
}

Term Address::host(Heap& heap) const {
    const std::string ip = ip_bytes(generic);
    if (!ip.empty()) return make_ip_tuple(heap, ip);
    return heap.make_tuple(generic.sa_family == AF_UNIX ? "local"_atom : "unspec"_atom,
                           heap.make_binary(path_of(*this)));
}

std::string ip_bytes(const sockaddr& address) {
    if (address.sa_family == AF_INET)
        return raw_bytes(reinterpret_cast<const sockaddr_in&>(address).sin_addr);
    if (address.sa_family == AF_INET6)
        return raw_bytes(reinterpret_cast<const sockaddr_in6&>(address).sin6_addr);
    return {};
}

Term make_ip_tuple(Heap& heap, std::string_view bytes) {
    const bool is_v4 = bytes.size() == sizeof(in_addr);
    const Tuple parts = heap.allocate_tuple(is_v4 ? bytes.size() : bytes.size() / 2);
    WireReader wire(bytes);
    for (Term& part : parts) part = Term::small(is_v4 ? wire.read<uint8_t>() : wire.read<uint16_t>());
    return parts;
}

}  // namespace purlin::stdlib
