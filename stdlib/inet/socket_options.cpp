#include "stdlib/inet/socket_options.hpp"

#include <net/if.h>
#include <netinet/tcp.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "stdlib/inet/address.hpp"
#include "stdlib/packet/packet.hpp"
#include "vm/term/atom.hpp"
#include "vm/term/list.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// prim_inet's numbers for the options that need more than a row in a table.
enum Code : uint8_t {
    linger_code = 3,
    receive_buffer = 7,
    priority = 8,
    tos = 9,
    multicast_if = 11,
    multicast_ttl = 12,
    multicast_loop = 13,
    add_membership = 14,
    drop_membership = 15,
    exclusive_address_use = 19,  // only Windows has it
    active_code = 22,
    packet_code = 23,
    high_watermark_code = 27,
    raw = 34,
    netns = 38,
    tclass = 41,
    bind_to_device = 42,
    receive_tos = 43,
    receive_tclass = 44,
    ttl = 46,
    receive_ttl = 47,
    non_block_send = 50,  // only SCTP has it
};

enum class For : uint8_t { both, streams, datagrams };

struct DriverOption {
    uint8_t code;
    int32_t SocketOptions::* member;
    For sockets = For::both;
};

using S = SocketOptions;
constexpr DriverOption driver_options[] = {
    {20, &S::buffer},
    {21, &S::header},
    {active_code, &S::active},
    {packet_code, &S::packet},
    {24, &S::binary},
    {25, &S::deliver_term},
    {26, &S::exit_on_close},
    {high_watermark_code, &S::high_watermark, For::streams},
    {28, &S::low_watermark, For::streams},
    {30, &S::send_timeout, For::streams},
    {31, &S::delay_send, For::streams},
    {32, &S::packet_size},
    {33, &S::read_packets, For::datagrams},
    {35, &S::send_timeout_close, For::streams},
    {36, &S::high_msgq_watermark},
    {37, &S::low_msgq_watermark},
    {39, &S::show_econnreset, For::streams},
    {40, &S::line_delimiter},
    {49, &S::read_ahead, For::streams},
    {99, &S::debug},
};

struct OsOption {
    uint8_t code;
    int level;
    int name;
    int ipv6_name = 0;  // if an IPv6 socket has its own
};

constexpr OsOption os_options[] = {
    {0, SOL_SOCKET, SO_REUSEADDR},
    {1, SOL_SOCKET, SO_KEEPALIVE},
    {2, SOL_SOCKET, SO_DONTROUTE},
    {linger_code, SOL_SOCKET, SO_LINGER},
    {4, SOL_SOCKET, SO_BROADCAST},
    {6, SOL_SOCKET, SO_SNDBUF},
    {receive_buffer, SOL_SOCKET, SO_RCVBUF},
    {priority, SOL_SOCKET, SO_PRIORITY},
    {tos, IPPROTO_IP, IP_TOS},
    {10, IPPROTO_TCP, TCP_NODELAY},
    {multicast_if, IPPROTO_IP, IP_MULTICAST_IF, IPV6_MULTICAST_IF},
    {multicast_ttl, IPPROTO_IP, IP_MULTICAST_TTL, IPV6_MULTICAST_HOPS},
    {multicast_loop, IPPROTO_IP, IP_MULTICAST_LOOP, IPV6_MULTICAST_LOOP},
    {add_membership, IPPROTO_IP, IP_ADD_MEMBERSHIP, IPV6_ADD_MEMBERSHIP},
    {drop_membership, IPPROTO_IP, IP_DROP_MEMBERSHIP, IPV6_DROP_MEMBERSHIP},
    {16, IPPROTO_IPV6, IPV6_V6ONLY},
    {17, SOL_SOCKET, SO_REUSEPORT},
    {18, SOL_SOCKET, SO_REUSEPORT},  // reuseport_lb: Linux always balances the load
    {tclass, IPPROTO_IPV6, IPV6_TCLASS},
    {bind_to_device, SOL_SOCKET, SO_BINDTODEVICE},
    {receive_tos, IPPROTO_IP, IP_RECVTOS},
    {receive_tclass, IPPROTO_IPV6, IPV6_RECVTCLASS},
    {ttl, IPPROTO_IP, IP_TTL},
    {receive_ttl, IPPROTO_IP, IP_RECVTTL},
    {48, IPPROTO_TCP, TCP_CORK},
    {51, IPPROTO_TCP, TCP_KEEPCNT},
    {52, IPPROTO_TCP, TCP_KEEPIDLE},
    {53, IPPROTO_TCP, TCP_KEEPINTVL},
    {54, IPPROTO_TCP, TCP_USER_TIMEOUT},
};

const DriverOption* find_driver_option(uint8_t code) {
    const auto* found = std::ranges::find(driver_options, code, &DriverOption::code);
    return found == std::end(driver_options) ? nullptr : found;
}

std::optional<OsOption> find_os_option(uint8_t code, int family) {
    const auto* found = std::ranges::find(os_options, code, &OsOption::code);
    if (found == std::end(os_options)) return std::nullopt;
    return family == AF_INET6 && found->ipv6_name != 0 ? OsOption{code, IPPROTO_IPV6, found->ipv6_name}
                                                       : *found;
}

std::string read_membership(WireReader& wire) {
    const auto family = static_cast<Family>(wire.read<uint32_t>());
    const auto interface = wire.read<int32_t>();
    if (family == Family::inet6) {
        ipv6_mreq request{.ipv6mr_interface = static_cast<unsigned>(interface)};
        wire.read_raw(request.ipv6mr_multiaddr);
        return raw_bytes(request);
    }
    ip_mreqn request{.imr_ifindex = interface};
    wire.read_raw(request.imr_multiaddr);
    wire.read_raw(request.imr_address);
    return raw_bytes(request);
}

/// The bytes that setsockopt takes.
std::string read_os_value(WireReader& wire, uint8_t code, int family) {
    if (code == linger_code) return raw_bytes(linger{wire.read<int32_t>(), wire.read<int32_t>()});
    if (code == bind_to_device) return std::string(wire.bytes(wire.read<uint32_t>()));
    if (code == add_membership || code == drop_membership) return read_membership(wire);
    if (code == multicast_if && family != AF_INET6) return std::string(wire.bytes(sizeof(in_addr)));
    return raw_bytes(wire.read<int32_t>());
}

bool set_os_option(int socket, int level, int name, std::string_view value) {
    return setsockopt(socket, level, name, value.data(), static_cast<socklen_t>(value.size())) == 0;
}

std::optional<std::string> get_os_option(int socket, int level, int name, std::string value) {
    auto size = static_cast<socklen_t>(value.size());
    if (getsockopt(socket, level, name, value.data(), &size) != 0) return std::nullopt;
    value.resize(size);
    return value;
}

std::string sized(std::string_view bytes) { return big_endian(4, bytes.size()).append(bytes); }

std::optional<std::string> encode_os_value(int socket, const OsOption& option, int family) {
    const auto bytes = get_os_option(socket, option.level, option.name,
                                     std::string(option.code == multicast_if ? sizeof(int) : IFNAMSIZ, '\0'));
    if (!bytes) return std::nullopt;
    if (option.code == bind_to_device) return sized(bytes->substr(0, bytes->find('\0')));
    std::array<int32_t, 2> numbers{};
    WireReader(*bytes + std::string(sizeof numbers, '\0')).read_raw(numbers);
    std::string first = big_endian(4, numbers[0]);
    if (option.code == linger_code) return first + big_endian(4, numbers[1]);
    if (option.code != multicast_if) return first;
    return (family == AF_INET6 ? first : *bytes) + big_endian(4, std::to_underlying(erlang_family(family)));
}

std::optional<std::string> get_raw_option(WireReader& wire, int socket) {
    constexpr uint32_t max_size = 1U << 16;
    const auto level = wire.read<int32_t>();
    const auto name = wire.read<int32_t>();
    const bool has_template = wire.read<uint8_t>() != 0;
    const auto size = std::min(wire.read<uint32_t>(), max_size);
    const auto value = get_os_option(socket, level, name,
                                     has_template ? std::string(wire.bytes(size)) : std::string(size, '\0'));
    if (!value) return std::nullopt;
    return big_endian(4, level) + big_endian(4, name) + sized(*value);
}

bool set_driver_option(SocketOptions& options, const DriverOption& option, WireReader& wire) {
    const auto value = wire.read<int32_t>();
    if (option.code == active_code) {
        const int32_t count = value == active_counted ? options.active_count + wire.read<int16_t>() : 0;
        if (count > INT16_MAX || value < passive || value > active_counted) return false;
        options.active_count = std::max(count, 0);
    } else if (option.code == packet_code) {
        if (value < 0 || value > std::to_underlying(PacketType::httph_bin)) return false;
    }
    options.*option.member = value;
    options.buffer = std::max(options.buffer, 1);
    options.high_watermark = std::max(options.high_watermark, 0);
    if (option.code == high_watermark_code) options.low_watermark = std::min(options.low_watermark, value);
    options.low_watermark = std::max(options.low_watermark, 0);
    options.high_watermark = std::max(options.high_watermark, options.low_watermark);
    return true;
}

struct Ancillary {
    Code code;
    std::string_view name;
    int level;
    int type;
};
constexpr Ancillary ancillary_kinds[] = {{tos, "tos", IPPROTO_IP, IP_TOS},
                                         {ttl, "ttl", IPPROTO_IP, IP_TTL},
                                         {tclass, "tclass", IPPROTO_IPV6, IPV6_TCLASS}};

}  // namespace

bool SocketOptions::set(WireReader& wire, int socket, int family) {
    while (!wire.at_end()) {
        const auto code = wire.read<uint8_t>();
        if (const DriverOption* own = find_driver_option(code)) {
            if (!set_driver_option(*this, *own, wire)) return false;
        } else if (code == netns) {
            network_namespace = wire.bytes(wire.read<uint32_t>());
        } else if (code == exclusive_address_use || code == non_block_send) {
            wire.read<int32_t>();
        } else if (code == raw) {
            const auto level = wire.read<int32_t>();
            const auto name = wire.read<int32_t>();
            set_os_option(socket, level, name, wire.bytes(wire.read<uint32_t>()));
        } else if (const auto option = find_os_option(code, family)) {
            if (code == receive_buffer) buffer = std::max(buffer, WireReader(wire).read<int32_t>());
            wants_ancillary |= code == receive_tos || code == receive_tclass || code == receive_ttl;
            // Accepting copies options from a listener of any family, so most refusals are not errors.
            const bool matters =
                code == bind_to_device || code == priority || code == ttl || option->ipv6_name != 0;
            if (!set_os_option(socket, option->level, option->name, read_os_value(wire, code, family)) &&
                matters)
                return false;
        } else {
            return false;
        }
    }
    return !wire.failed();
}

std::string SocketOptions::get(WireReader& wire, int socket, int family, bool is_stream) const {
    std::string values;
    while (!wire.at_end()) {
        const auto code = wire.read<uint8_t>();
        std::optional<std::string> value;
        if (const DriverOption* own = find_driver_option(code)) {
            if (own->sockets == (is_stream ? For::datagrams : For::streams)) continue;
            value = big_endian(4, this->*own->member);
            if (code == active_code && active == active_counted) *value += big_endian(2, active_count);
        } else if (code == netns && !network_namespace.empty()) {
            value = sized(network_namespace);
        } else if (code == exclusive_address_use || code == non_block_send) {
            value = big_endian(4, 0);
        } else if (code == raw) {
            value = get_raw_option(wire, socket);
        } else if (const auto option = find_os_option(code, family)) {
            value = encode_os_value(socket, *option, family);
        }
        if (value) values += static_cast<char>(code) + *value;
    }
    return values;
}

bool encode_ancillary(WireReader wire, std::string& control) {
    while (!wire.at_end()) {
        const auto* kind = std::ranges::find(ancillary_kinds, wire.read<uint8_t>(), &Ancillary::code);
        const int value = wire.read<int32_t>();
        if (kind == std::end(ancillary_kinds) || wire.failed()) return false;
        const cmsghdr header{
            .cmsg_len = CMSG_LEN(sizeof value), .cmsg_level = kind->level, .cmsg_type = kind->type};
        control += raw_bytes(header) + raw_bytes(value);
        control.resize(CMSG_ALIGN(control.size()));
    }
    return true;
}

Term decode_ancillary(Heap& heap, msghdr& message) {
    ListBuilder items(heap);
    for (cmsghdr* header = CMSG_FIRSTHDR(&message); header; header = CMSG_NXTHDR(&message, header)) {
        int value = 0;
        std::memcpy(&value, CMSG_DATA(header), std::min(header->cmsg_len - CMSG_LEN(0), sizeof value));
        for (const Ancillary& kind : ancillary_kinds)
            if (kind.level == header->cmsg_level && kind.type == header->cmsg_type)
                items.push_back(heap.make_tuple(intern(kind.name), Term::small(value)));
    }
    return items.finish();
}

}  // namespace purlin::stdlib
