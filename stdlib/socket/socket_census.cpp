#include "stdlib/socket/socket_census.hpp"

#include <netinet/in.h>

#include "vm/process/registry.hpp"
#include "vm/process/spawn.hpp"
#include "vm/support/environment.hpp"
#include "vm/term/map.hpp"

namespace purlin::stdlib::sockets {
using namespace vm;
namespace {

struct Total {
    std::string_view name;
    int SocketKind::* property;  // null for every socket
    int value;
};

constexpr Total totals[] = {{"num_sockets", nullptr, 0},
                            {"num_dinet", &SocketKind::family, AF_INET},
                            {"num_dinet6", &SocketKind::family, AF_INET6},
                            {"num_dlocal", &SocketKind::family, AF_UNIX},
                            {"num_tstreams", &SocketKind::type, SOCK_STREAM},
                            {"num_tdgrams", &SocketKind::type, SOCK_DGRAM},
                            {"num_tseqpkgs", &SocketKind::type, SOCK_SEQPACKET},
                            {"num_pip", &SocketKind::protocol, IPPROTO_IP},
                            {"num_ptcp", &SocketKind::protocol, IPPROTO_TCP},
                            {"num_pudp", &SocketKind::protocol, IPPROTO_UDP},
                            {"num_psctp", &SocketKind::protocol, IPPROTO_SCTP}};

}  // namespace

SocketCensus::SocketCensus(Runtime& runtime)
    : use_registry(environment_variable("ESOCK_USE_SOCKET_REGISTRY") != "false"), runtime_(runtime) {
    static_assert(std::size(totals) == std::tuple_size_v<decltype(totals_)>);
}

Term SocketCensus::registry() {
    const std::scoped_lock lock(mutex_);
    if (registry_.is_none())
        registry_ = spawn(runtime_, "socket_registry"_atom, "start"_atom, Term::nil(),
                          {.group_leader = runtime_.registry().whereis("init"_atom), .is_system = true});
    return registry_;
}

void SocketCensus::count(SocketKind kind, int change) {
    const std::scoped_lock lock(mutex_);
    for (size_t i = 0; i != totals_.size(); ++i)
        if (!totals[i].property || kind.*totals[i].property == totals[i].value) totals_[i] += change;
}

Term SocketCensus::counters(Heap& heap) {
    std::vector<MapEntry> entries{{"num_cnt_bits"_atom, Term::small(64)}};
    const std::scoped_lock lock(mutex_);
    for (size_t i = 0; i != totals_.size(); ++i)
        entries.push_back({intern(totals[i].name), Term::small(totals_[i])});
    return Map::from_entries(heap, entries);
}

}  // namespace purlin::stdlib::sockets
