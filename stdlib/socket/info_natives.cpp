// socket:info/0,1, what is supported, and the node's defaults.

#include <netdb.h>

#include <climits>

#include "stdlib/socket/endpoint.hpp"
#include "stdlib/socket/ioctl_requests.hpp"
#include "stdlib/socket/option_table.hpp"
#include "stdlib/socket/socket_natives.hpp"

namespace purlin::stdlib::sockets {
using namespace vm;
namespace {

Term node_info(Process& self) {
    Heap& heap = self.heap();
    auto& census = self.runtime().service<SocketCensus>();
    const Map info = Map::of(heap, {{"counters"_atom, census.counters(heap)},
                                    {"debug"_atom, Term::boolean(census.debug)},
                                    {"socket_debug"_atom, Term::boolean(census.socket_debug)},
                                    {"use_registry"_atom, Term::boolean(census.use_registry)},
                                    {"iow"_atom, atom::false_},
                                    {"iov_max"_atom, Term::small(IOV_MAX)}});
    if (!self.runtime().has(Feature::socket_backend_info)) return info;
    // The name of the backend that answers `select`, as this one does, rather than `completion`.
    const Map backend = Map::of(heap, {{"name"_atom, "unix_essio"_atom}});
    return info.put(heap, "io_backend"_atom, backend).put(heap, "eei"_atom, atom::true_);
}

Term counters(Heap& heap, const Endpoint& socket) {
    std::vector<MapEntry> entries;
    const auto add = [&](const std::string& name, uint64_t count) {
        entries.push_back({intern(name), heap.make_integer(count)});
    };
    const auto add_attempts = [&](const std::string& prefix, const Traffic& traffic) {
        add(prefix + "_tries", traffic.tries);
        add(prefix + "_waits", traffic.waits);
        add(prefix + "_fails", traffic.fails);
    };
    const auto add_traffic = [&](const std::string& prefix, const Traffic& traffic) {
        add_attempts(prefix, traffic);
        add(prefix + "_byte", traffic.bytes);
        add(prefix + "_pkg", traffic.packets);
        add(prefix + "_pkg_max", traffic.largest_packet);
    };
    add_traffic("read", socket.reads);
    add_traffic("write", socket.writes);
    add_attempts("acc", socket.accepts);
    add("acc_success", socket.accepts.packets);
    if (socket.file_writes.tries != 0) {
        add_traffic("sendfile", socket.file_writes);
        add("sendfile", socket.sendfile_calls);
        add("sendfile_max", socket.largest_sendfile_call);
    }
    return Map::from_entries(heap, entries);
}

Term states(Heap& heap, const Endpoint& socket, const WaitingLine& line,
            std::initializer_list<std::pair<Term, bool>> own) {
    ListBuilder list(heap);
    for (const auto& [name, holds] : own)
        if (holds) list.push_back(name);
    if (line.was_armed) list.push_back("selected"_atom);
    if (!socket.is_open())
        for (const Term name : {"closing"_atom, "closed"_atom}) list.push_back(name);
    return list.finish();
}

Term creation(Heap& heap, const Endpoint& socket) {
    if (!socket.origin) return atom::normal;
    return socket.origin->is_copied ? heap.make_tuple("fromfd"_atom, Term::small(socket.origin->descriptor))
                                    : "fromfd"_atom;
}

Term socket_info(Process& self, Endpoint& socket) {
    Heap& heap = self.heap();
    const std::scoped_lock lock(socket.mutex);
    const size_t acceptors = socket.input.count(Role::acceptor);
    const Term read_states = states(heap, socket, socket.input,
                                    {{"bound"_atom, socket.is_bound},
                                     {"listening"_atom, socket.is_listening},
                                     {"accepting"_atom, acceptors != 0}});
    const Term write_states = states(heap, socket, socket.output,
                                     {{"connecting"_atom, socket.output.count(Role::connector) != 0},
                                      {"connected"_atom, socket.is_connected}});
    return Map::of(heap, {{"domain"_atom, name_of(family_names(), socket.kind.family)},
                          {"type"_atom, name_of(type_names(), socket.kind.type)},
                          {"protocol"_atom, Term::small(socket.kind.protocol)},
                          {"owner"_atom, socket.owner()},
                          {"ctype"_atom, creation(heap, socket)},
                          {"counters"_atom, counters(heap, socket)},
                          {"num_readers"_atom, Term::small(socket.input.count(Role::reader))},
                          {"num_writers"_atom, Term::small(socket.output.count(Role::writer))},
                          {"num_acceptors"_atom, Term::small(acceptors)},
                          {"rstates"_atom, read_states},
                          {"wstates"_atom, write_states}});
}

Result change_default(Process& self, Map request) {
    auto& census = self.runtime().service<SocketCensus>();
    const Term command = request.find("command"_atom);
    const Term value = request.find("data"_atom);
    std::atomic<bool>* setting = nullptr;
    if (command == "debug"_atom) setting = &census.debug;
    if (command == "socket_debug"_atom) setting = &census.socket_debug;
    if (command == "use_registry"_atom) setting = &census.use_registry;
    if (!setting || !value.is_boolean()) return badarg();
    *setting = value == atom::true_;
    return atom::ok;
}

Term list_features(Process& self) {
    Heap& heap = self.heap();
    ListBuilder features(heap);
    features.push_back(heap.make_tuple("sctp"_atom, atom::false_));
    for (const Term name : {"ipv6"_atom, "local"_atom, "netns"_atom, "sendfile"_atom})
        features.push_back(heap.make_tuple(name, atom::true_));
    return features.finish();
}

/// [{Names, Number}]. Of the entries for one number, some releases take the first and some the last.
Term list_protocols(Heap& heap) {
    Term list = Term::nil();
    const auto prepend = [&](Term names, int number) {
        list = heap.make_cons(heap.make_tuple(names, Term::small(number)), list);
    };
    static std::mutex one_reader;  // the C library has one position in the file
    const std::scoped_lock lock(one_reader);
    setprotoent(0);  // NOLINT(concurrency-mt-unsafe): see the lock
    protoent entry{};
    protoent* found = nullptr;
    for (std::array<char, 4096> room{}; getprotoent_r(&entry, room.data(), room.size(), &found) == 0;) {
        ListBuilder names(heap);
        names.push_back(intern(entry.p_name));
        for (char** alias = entry.p_aliases; *alias; ++alias) names.push_back(intern(*alias));
        prepend(names.finish(), entry.p_proto);
    }
    endprotoent();  // NOLINT(concurrency-mt-unsafe)
    // These are needed even where there is no /etc/protocols.
    constexpr Name essential[] = {{"ip", IPPROTO_IP},
                                  {"ipv6", IPPROTO_IPV6},
                                  {"tcp", IPPROTO_TCP},
                                  {"udp", IPPROTO_UDP},
                                  {"igmp", IPPROTO_IGMP}};
    for (const Name& name : essential) prepend(heap.make_list({intern(name.text)}), name.value);
    return list;
}

Term list_names(Process& self, Names names) {
    ListBuilder list(self.heap());
    for (const Name& name : names)
        if (!name.feature || self.runtime().has(*name.feature))
            list.push_back(self.heap().make_tuple(intern(name.text), Term::small(name.value)));
    return list.finish();
}

Result list_supported(Process& self, Term key) {
    if (key == "protocols"_atom)
        return run_blocking(self,
                            [&self] { return guard_memory([&] { return list_protocols(self.heap()); }); });
    if (key == "options"_atom) return list_options(self);
    if (key == "ioctl_requests"_atom) return list_names(self, ioctl_requests);
    if (key == "ioctl_flags"_atom) return list_names(self, interface_flag_names());
    return key == "msg_flags"_atom ? list_names(self, message_flag_names()) : Term::nil();
}

}  // namespace

void register_info_natives(NativeTable& table) {
    table.add<node_info>("prim_socket", "nif_info");
    table.add<socket_info>("prim_socket", "nif_info");
    table.add<change_default>("prim_socket", "nif_command");
    table.add<list_features>("prim_socket", "nif_supports");
    table.add<list_supported>("prim_socket", "nif_supports");
}

}  // namespace purlin::stdlib::sockets
