#include "stdlib/socket/option_table.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>

#include "stdlib/socket/control_messages.hpp"
#include "stdlib/socket/names.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/list.hpp"

namespace purlin::stdlib::sockets {
using namespace vm;
using namespace codec;
namespace {

struct Option {
    std::string_view name;
    int number;
    const Codec* codec;
    /// What brought support for it, if not every release has that.
    std::optional<Feature> feature = {};
};

constexpr Codec packet_options{nullptr, decode_control_messages, 1024};

constexpr Option socket_options[] = {
    {"acceptconn", SO_ACCEPTCONN, &boolean},
    {"bindtodevice", SO_BINDTODEVICE, &device_name},
    {"broadcast", SO_BROADCAST, &boolean},
    {"debug", SO_DEBUG, &integer},
    {"domain", SO_DOMAIN, &family_to_read},
    {"dontroute", SO_DONTROUTE, &boolean},
    {"keepalive", SO_KEEPALIVE, &boolean},
    {"linger", SO_LINGER, &lingering},
    {"oobinline", SO_OOBINLINE, &boolean},
    {"passcred", SO_PASSCRED, &boolean},
    {"peek_off", SO_PEEK_OFF, &integer},
    {"priority", SO_PRIORITY, &integer},
    {"protocol", SO_PROTOCOL, &integer_to_read},
    {"rcvbuf", SO_RCVBUF, &integer},
    {"rcvlowat", SO_RCVLOWAT, &integer},
    {"reuseaddr", SO_REUSEADDR, &boolean},
    {"reuseport", SO_REUSEPORT, &boolean},
    {"sndbuf", SO_SNDBUF, &integer},
    {"sndlowat", SO_SNDLOWAT, &integer},
    {"timestamp", SO_TIMESTAMP, &boolean},
    {"timestampns", SO_TIMESTAMPNS, &boolean, Feature::socket_nanosecond_timestamps},
    {"type", SO_TYPE, &type_to_read},
};

constexpr Option ip_options[] = {
    {"add_membership", IP_ADD_MEMBERSHIP, &ipv4_membership},
    {"add_source_membership", IP_ADD_SOURCE_MEMBERSHIP, &ipv4_source},
    {"block_source", IP_BLOCK_SOURCE, &ipv4_source},
    {"drop_membership", IP_DROP_MEMBERSHIP, &ipv4_membership},
    {"drop_source_membership", IP_DROP_SOURCE_MEMBERSHIP, &ipv4_source},
    {"freebind", IP_FREEBIND, &boolean},
    {"hdrincl", IP_HDRINCL, &boolean},
    {"minttl", IP_MINTTL, &integer},
    {"msfilter", IP_MSFILTER, &ipv4_source_filter},
    {"mtu", IP_MTU, &integer_to_read},
    {"mtu_discover", IP_MTU_DISCOVER, &path_mtu_discovery},
    {"multicast_all", IP_MULTICAST_ALL, &boolean},
    {"multicast_if", IP_MULTICAST_IF, &ipv4_address},
    {"multicast_loop", IP_MULTICAST_LOOP, &boolean},
    {"multicast_ttl", IP_MULTICAST_TTL, &integer},
    {"nodefrag", IP_NODEFRAG, &boolean},
    {"pktinfo", IP_PKTINFO, &boolean},
    {"pktoptions", IP_PKTOPTIONS, &packet_options},
    {"recverr", IP_RECVERR, &boolean},
    {"recvopts", IP_RECVOPTS, &boolean},
    {"recvorigdstaddr", IP_RECVORIGDSTADDR, &boolean},
    {"recvtos", IP_RECVTOS, &boolean},
    {"recvttl", IP_RECVTTL, &boolean},
    {"retopts", IP_RETOPTS, &boolean},
    {"router_alert", IP_ROUTER_ALERT, &integer},
    {"tos", IP_TOS, &type_of_service},
    {"transparent", IP_TRANSPARENT, &boolean},
    {"ttl", IP_TTL, &integer},
    {"unblock_source", IP_UNBLOCK_SOURCE, &ipv4_source},
};

constexpr Option ipv6_options[] = {
    {"add_membership", IPV6_ADD_MEMBERSHIP, &ipv6_membership},
    {"addrform", IPV6_ADDRFORM, &family_to_write},
    {"authhdr", IPV6_AUTHHDR, &boolean},
    {"drop_membership", IPV6_DROP_MEMBERSHIP, &ipv6_membership},
    {"dstopts", IPV6_DSTOPTS, &boolean},
    {"hoplimit", IPV6_HOPLIMIT, &boolean},
    {"hopopts", IPV6_HOPOPTS, &boolean},
    {"mtu", IPV6_MTU, &integer},
    {"mtu_discover", IPV6_MTU_DISCOVER, &path_mtu_discovery},
    {"multicast_hops", IPV6_MULTICAST_HOPS, &hops},
    {"multicast_if", IPV6_MULTICAST_IF, &integer},
    {"multicast_loop", IPV6_MULTICAST_LOOP, &boolean},
    {"recverr", IPV6_RECVERR, &boolean},
    {"recvhoplimit", IPV6_RECVHOPLIMIT, &boolean},
    {"recvpktinfo", IPV6_RECVPKTINFO, &boolean},
    {"recvtclass", IPV6_RECVTCLASS, &boolean},
    {"router_alert", IPV6_ROUTER_ALERT, &integer},
    {"rthdr", IPV6_RTHDR, &boolean},
    {"tclass", IPV6_TCLASS, &integer},
    {"unicast_hops", IPV6_UNICAST_HOPS, &hops},
    {"v6only", IPV6_V6ONLY, &boolean},
};

constexpr Option tcp_options[] = {
    {"congestion", TCP_CONGESTION, &congestion_name},
    {"cork", TCP_CORK, &boolean},
    {"keepcnt", TCP_KEEPCNT, &integer, Feature::socket_keepalive_options},
    {"keepidle", TCP_KEEPIDLE, &integer, Feature::socket_keepalive_options},
    {"keepintvl", TCP_KEEPINTVL, &integer, Feature::socket_keepalive_options},
    {"maxseg", TCP_MAXSEG, &integer},
    {"nodelay", TCP_NODELAY, &boolean},
    {"user_timeout", TCP_USER_TIMEOUT, &integer, Feature::socket_user_timeout},
};

constexpr Option udp_options[] = {{"cork", UDP_CORK, &boolean}};

// `socket` has names for these, and on Linux supports none.
constexpr std::string_view other_socket_options[] = {
    "acceptfilter", "bsp_state",    "busy_poll", "error",       "exclusiveaddruse",
    "mark",         "max_msg_size", "maxdg",     "peercred",    "rcvbufforce",
    "rcvtimeo",     "rxq_ovfl",     "setfib",    "sndbufforce", "sndtimeo"};
constexpr std::string_view other_ip_options[] = {"dontfrag", "options", "recvdstaddr", "recvif",
                                                 "sendsrcaddr"};
constexpr std::string_view other_ipv6_options[] = {
    "auth_level",   "checksum",   "esp_network_level", "esp_trans_level", "faith",     "flowinfo",
    "ipcomp_level", "join_group", "leave_group",       "pktoptions",      "portrange", "use_min_mtu"};
constexpr std::string_view other_tcp_options[] = {"info", "md5sig", "noopt", "nopush", "syncnt"};

struct Level {
    std::string_view name;
    int number;
    std::span<const Option> options;
    std::span<const std::string_view> unsupported;
};

constexpr Level levels[] = {{"socket", SOL_SOCKET, socket_options, other_socket_options},
                            {"ip", IPPROTO_IP, ip_options, other_ip_options},
                            {"ipv6", IPPROTO_IPV6, ipv6_options, other_ipv6_options},
                            {"tcp", IPPROTO_TCP, tcp_options, other_tcp_options},
                            {"udp", IPPROTO_UDP, udp_options, {}}};

Term list_level(Process& self, const Level& level) {
    Heap& heap = self.heap();
    ListBuilder options(heap);
    for (const Option& option : level.options) {
        const bool is_supported = !option.feature || self.runtime().has(*option.feature);
        const Term name = intern(option.name);
        options.push_back(is_supported ? heap.make_tuple(name, Term::small(option.number)) : name);
    }
    for (const std::string_view name : level.unsupported) options.push_back(intern(name));
    const Term name = intern(level.name);
    const Term number = Term::small(level.number);
    if (self.runtime().has(Feature::named_socket_levels))
        return heap.make_tuple(name, number, options.finish());
    return heap.make_tuple(level.number == SOL_SOCKET ? name : number, options.finish());
}

}  // namespace

const Codec* find_option(int level_number, int number) {
    for (const Level& level : levels)
        for (const Option& option : level.options)
            if (level.number == level_number && option.number == number) return option.codec;
    return nullptr;
}

Term list_options(Process& self) {
    ListBuilder list(self.heap());
    for (const Level& level : levels) list.push_back(list_level(self, level));
    return list.finish();
}

}  // namespace purlin::stdlib::sockets
