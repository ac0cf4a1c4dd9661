#include "stdlib/socket/codecs.hpp"

#include <linux/errqueue.h>
#include <net/if.h>
#include <netinet/icmp6.h>
#include <netinet/ip.h>
#include <netinet/ip_icmp.h>

#include "stdlib/os/posix_error.hpp"
#include "stdlib/ports/wire.hpp"
#include "stdlib/socket/names.hpp"
#include "stdlib/socket/socket_address.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/iodata.hpp"
#include "vm/term/list.hpp"

namespace purlin::stdlib::sockets {
using namespace vm;
namespace {

/// What is missing at the end reads as zeros.
template <typename Value>
Value load(std::string_view bytes) {
    Value value{};
    bytes.copy(reinterpret_cast<char*>(&value), sizeof value);
    return value;
}

template <typename Value>
Encoded store(const std::optional<Value>& value) {
    return value ? Encoded(raw_bytes(*value)) : std::nullopt;
}

Encoded encode_boolean(Process& /*self*/, Term value) {
    return value.is_boolean() ? Encoded(raw_bytes(int{value == atom::true_})) : std::nullopt;
}
Term decode_boolean(Process& /*self*/, std::string_view bytes) {
    return Term::boolean(load<int>(bytes) != 0);
}

Encoded encode_integer(Process& /*self*/, Term value) { return store(to_int(value)); }
Term decode_integer(Process& /*self*/, std::string_view bytes) { return Term::small(load<int>(bytes)); }

Encoded encode_hops(Process& /*self*/, Term value) {
    return value == "default"_atom ? raw_bytes(-1) : store(to_int(value, 0, UINT8_MAX));
}

template <Names (*Table)()>
Encoded encode_name(Process& /*self*/, Term value) {
    return store(value_of(Table(), value));
}
template <Names (*Table)()>
Term decode_name(Process& /*self*/, std::string_view bytes) {
    return name_of(Table(), load<int>(bytes));
}

Names discovery_names() {
    static constexpr Name names[] = {{"dont", IP_PMTUDISC_DONT},
                                     {"want", IP_PMTUDISC_WANT},
                                     {"do", IP_PMTUDISC_DO},
                                     {"probe", IP_PMTUDISC_PROBE}};
    return names;
}

// The byte for the type of service has two readings: a precedence above a service, or a code point.
constexpr Name services[] = {{"lowdelay", IPTOS_LOWDELAY},
                             {"throughput", IPTOS_THROUGHPUT},
                             {"reliability", IPTOS_RELIABILITY},
                             {"mincost", IPTOS_MINCOST}};
constexpr Name precedences[] = {{"routine", 0},         {"priority", 1},      {"immediate", 2},
                                {"flash", 3},           {"flashoverride", 4}, {"critical_ecp", 5},
                                {"internetcontrol", 6}, {"netcontrol", 7}};
constexpr Name code_points[] = {{"cs0", 0},   {"le", 1},    {"cs1", 8},   {"af11", 10}, {"af12", 12},
                                {"af13", 14}, {"cs2", 16},  {"af21", 18}, {"af22", 20}, {"af23", 22},
                                {"cs3", 24},  {"af31", 26}, {"af32", 28}, {"af33", 30}, {"cs4", 32},
                                {"af41", 34}, {"af42", 36}, {"af43", 38}, {"cs5", 40},  {"voice_admit", 44},
                                {"nqb", 45},  {"ef", 46},   {"cs6", 48},  {"cs7", 56}};
constexpr int service_shift = 1;
constexpr int code_point_shift = 2;
constexpr int precedence_shift = 5;

Encoded encode_type_of_service(Process& self, Term value) {
    if (const auto plain = value_of(services, value)) return raw_bytes(*plain);
    if (!self.runtime().has(Feature::type_of_service_maps)) return std::nullopt;
    if (const auto code_point = value_of(code_points, value))
        return raw_bytes(*code_point << code_point_shift);
    const auto precedence = value_of(precedences, field(value, "precedence"_atom));
    const Term given = field(value, "tos"_atom);
    const auto service = given == "default"_atom ? 0 : value_of(services, given);
    if (!precedence || !service) return std::nullopt;
    const int service_bits = given.is_small() ? *service << service_shift : *service;
    return raw_bytes(IPTOS_PREC(*precedence << precedence_shift) | IPTOS_TOS(service_bits));
}

Term decode_type_of_service(Process& self, std::string_view bytes) {
    const int byte = load<uint8_t>(bytes);
    Term service = name_of(services, IPTOS_TOS(byte));
    if (!self.runtime().has(Feature::type_of_service_maps))
        return service.is_atom() ? service : Term::small(byte);
    if (!service.is_atom())
        service = IPTOS_TOS(byte) == 0 ? "default"_atom : Term::small(IPTOS_TOS(byte) >> service_shift);
    // The stock VM names only the lowest precedence.
    const Term precedence = name_of(Names(precedences).first(1), byte >> precedence_shift);
    return Map::of(
        self.heap(),
        {{"native"_atom, Term::small(byte)},
         {"dscp"_atom, name_of(code_points, byte >> code_point_shift)},
         {"tos"_atom, Map::of(self.heap(), {{"precedence"_atom, precedence}, {"tos"_atom, service}})}});
}

Encoded encode_linger(Process& /*self*/, Term value) {
    if (value == "abort"_atom) return raw_bytes(linger{1, 0});
    const Term is_on = field(value, "onoff"_atom);
    const auto seconds = to_int(field(value, "linger"_atom), 0);
    if (!is_on.is_boolean() || !seconds) return std::nullopt;
    return raw_bytes(linger{is_on == atom::true_, *seconds});
}
Term decode_linger(Process& self, std::string_view bytes) {
    const auto value = load<linger>(bytes);
    return Map::of(self.heap(), {{"onoff"_atom, Term::boolean(value.l_onoff != 0)},
                                 {"linger"_atom, Term::small(value.l_linger)}});
}

// As on the stock VM, a name comes with the NULs that the OS puts after it. So it may also be given with
// them.
Encoded encode_text(Process& /*self*/, Term value) {
    return value.is_list() ? iodata_to_string(value) : std::nullopt;
}
Term decode_text(Process& self, std::string_view bytes) { return self.heap().make_string(bytes); }

Encoded encode_ipv4(Process& /*self*/, Term value) { return store(to_ipv4(value)); }
Term decode_ipv4(Process& self, std::string_view bytes) { return ip_term(self.heap(), load<in_addr>(bytes)); }

/// The IPv4 addresses under `keys`, one after the other.
Encoded encode_addresses(Term map, std::initializer_list<Term> keys) {
    std::string bytes;
    for (const Term key : keys) {
        const auto address = to_ipv4(field(map, key));
        if (!address) return std::nullopt;
        bytes += raw_bytes(*address);
    }
    return bytes;
}
Encoded encode_ipv4_membership(Process& /*self*/, Term value) {
    return encode_addresses(value, {"multiaddr"_atom, "interface"_atom});
}
Encoded encode_ipv4_source(Process& /*self*/, Term value) {
    return encode_addresses(value, {"multiaddr"_atom, "interface"_atom, "sourceaddr"_atom});
}
Encoded encode_ipv4_source_filter(Process& self, Term value) {
    if (value == "null"_atom) return "";
    constexpr Name modes[] = {{"include", MCAST_INCLUDE}, {"exclude", MCAST_EXCLUDE}};
    Encoded bytes = encode_ipv4_membership(self, value);
    const auto mode = value_of(modes, field(value, "mode"_atom));
    const Term sources = field(value, "slist"_atom);
    const auto count = list_length(sources);
    if (!bytes || !mode || !count) return std::nullopt;
    *bytes += raw_bytes(*mode) + raw_bytes(static_cast<uint32_t>(*count));
    for (const Term source : List(sources)) {
        const auto address = to_ipv4(source);
        if (!address) return std::nullopt;
        *bytes += raw_bytes(*address);
    }
    return bytes;
}

Encoded encode_ipv6_membership(Process& /*self*/, Term value) {
    const auto group = to_ipv6(field(value, "multiaddr"_atom));
    const auto interface = to_int(field(value, "interface"_atom), 0);
    return group && interface ? Encoded(raw_bytes(ipv6_mreq{*group, static_cast<unsigned>(*interface)}))
                              : std::nullopt;
}

Term decode_microseconds(Process& self, std::string_view bytes) {
    const auto time = load<timeval>(bytes);
    return Map::of(self.heap(), {{"sec"_atom, self.heap().make_integer(time.tv_sec)},
                                 {"usec"_atom, self.heap().make_integer(time.tv_usec)}});
}
Term decode_nanoseconds(Process& self, std::string_view bytes) {
    const auto time = load<timespec>(bytes);
    return Map::of(self.heap(), {{"sec"_atom, self.heap().make_integer(time.tv_sec)},
                                 {"nsec"_atom, self.heap().make_integer(time.tv_nsec)}});
}

Term decode_address(Process& self, std::string_view bytes) {
    return SocketAddress::of(bytes.data(), bytes.size()).to_term(self.heap());
}

Term decode_ipv4_packet_info(Process& self, std::string_view bytes) {
    const auto info = load<in_pktinfo>(bytes);
    return Map::of(self.heap(), {{"ifindex"_atom, Term::small(info.ipi_ifindex)},
                                 {"spec_dst"_atom, ip_term(self.heap(), info.ipi_spec_dst)},
                                 {"addr"_atom, ip_term(self.heap(), info.ipi_addr)}});
}
Term decode_ipv6_packet_info(Process& self, std::string_view bytes) {
    const auto info = load<in6_pktinfo>(bytes);
    return Map::of(self.heap(), {{"ifindex"_atom, Term::small(info.ipi6_ifindex)},
                                 {"addr"_atom, ip_term(self.heap(), info.ipi6_addr)}});
}

/// The names for the type of an ICMP message, and for its code.
std::pair<Names, Names> icmp_names(const sock_extended_err& error) {
    static constexpr Name types[] = {{"dest_unreach", ICMP_DEST_UNREACH},
                                     {"time_exceeded", ICMP_TIME_EXCEEDED}};
    static constexpr Name codes[] = {
        {"net_unreach", ICMP_NET_UNREACH},   {"host_unreach", ICMP_HOST_UNREACH},
        {"port_unreach", ICMP_PORT_UNREACH}, {"frag_needed", ICMP_FRAG_NEEDED},
        {"net_unknown", ICMP_NET_UNKNOWN},   {"host_unknown", ICMP_HOST_UNKNOWN}};
    static constexpr Name types6[] = {{"dest_unreach", ICMP6_DST_UNREACH},
                                      {"pkt_toobig", ICMP6_PACKET_TOO_BIG},
                                      {"time_exceeded", ICMP6_TIME_EXCEEDED}};
    static constexpr Name codes6[] = {{"noroute", 0},      {"adm_prohibited", 1}, {"not_neighbour", 2},
                                      {"addr_unreach", 3}, {"port_unreach", 4},   {"policy_fail", 5},
                                      {"reject_route", 6}};
    if (error.ee_origin == SO_EE_ORIGIN_ICMP)
        return {types, error.ee_type == ICMP_DEST_UNREACH ? codes : Names()};
    if (error.ee_origin == SO_EE_ORIGIN_ICMP6)
        return {types6, error.ee_type == ICMP6_DST_UNREACH ? codes6 : Names()};
    return {};
}

Term decode_extended_error(Process& self, std::string_view bytes) {
    constexpr Name origins[] = {{"none", SO_EE_ORIGIN_NONE},
                                {"local", SO_EE_ORIGIN_LOCAL},
                                {"icmp", SO_EE_ORIGIN_ICMP},
                                {"icmp6", SO_EE_ORIGIN_ICMP6}};
    const auto error = load<sock_extended_err>(bytes);
    const auto [types, codes] = icmp_names(error);
    return Map::of(self.heap(), {{atom::error, posix_atom(static_cast<int>(error.ee_errno))},
                                 {"origin"_atom, name_of(origins, error.ee_origin)},
                                 {"type"_atom, name_of(types, error.ee_type)},
                                 {"code"_atom, name_of(codes, error.ee_code)},
                                 {"info"_atom, Term::small(error.ee_info)},
                                 {"data"_atom, Term::small(error.ee_data)},
                                 {"offender"_atom,
                                  decode_address(self, bytes.substr(std::min(sizeof error, bytes.size())))}});
}

}  // namespace

namespace codec {

const Codec boolean{encode_boolean, decode_boolean};
const Codec integer{encode_integer, decode_integer};
const Codec integer_to_read{nullptr, decode_integer};
const Codec hops{encode_hops, decode_integer};
const Codec path_mtu_discovery{encode_name<discovery_names>, decode_name<discovery_names>};
const Codec type_of_service{encode_type_of_service, decode_type_of_service};
const Codec family_to_read{nullptr, decode_name<family_names>};
const Codec family_to_write{encode_name<family_names>};
const Codec type_to_read{nullptr, decode_name<type_names>};
const Codec lingering{encode_linger, decode_linger, sizeof(linger)};
const Codec device_name{encode_text, decode_text, IFNAMSIZ};
const Codec congestion_name{encode_text, decode_text, 15};
const Codec ipv4_address{encode_ipv4, decode_ipv4};
const Codec ipv4_membership{encode_ipv4_membership};
const Codec ipv4_source{encode_ipv4_source};
const Codec ipv4_source_filter{encode_ipv4_source_filter};
const Codec ipv6_membership{encode_ipv6_membership};
const Codec microseconds{nullptr, decode_microseconds};
const Codec nanoseconds{nullptr, decode_nanoseconds};
const Codec socket_address{nullptr, decode_address};
const Codec ipv4_packet_info{nullptr, decode_ipv4_packet_info};
const Codec ipv6_packet_info{nullptr, decode_ipv6_packet_info};
const Codec extended_error{nullptr, decode_extended_error};

}  // namespace codec
}  // namespace purlin::stdlib::sockets
