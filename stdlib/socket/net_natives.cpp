// The `net` module: names of hosts, services and interfaces.

#include <ifaddrs.h>
#include <net/if.h>
#include <netdb.h>

#include <climits>

#include "stdlib/os/native_text.hpp"
#include "stdlib/os/network_namespace.hpp"
#include "stdlib/os/posix_error.hpp"
#include "stdlib/socket/names.hpp"
#include "stdlib/socket/socket_address.hpp"
#include "stdlib/socket/socket_census.hpp"
#include "stdlib/socket/socket_natives.hpp"

namespace purlin::stdlib::sockets {
using namespace vm;
namespace {

Term info(Process& self) {
    const Map map = Map::of(
        self.heap(), {{"debug"_atom, Term::boolean(self.runtime().service<SocketCensus>().net_debug)}});
    return self.runtime().has(Feature::net_namespace_info) ? map.put(self.heap(), "netns"_atom, atom::true_)
                                                           : map;
}

Term command(Process& self, Term request) {
    const Term value = field(request, "data"_atom);
    if (field(request, "command"_atom) != "debug"_atom || !value.is_boolean())
        return posix_error(self.heap(), EINVAL);
    self.runtime().service<SocketCensus>().net_debug = value == atom::true_;
    return atom::ok;
}

Term ok_text(Heap& heap, const char* text) { return make_ok(heap, heap.make_string(text)); }

Term host_name(Process& self) {
    std::array<char, HOST_NAME_MAX + 1> name{};
    return gethostname(name.data(), name.size()) == 0 ? ok_text(self.heap(), name.data())
                                                      : posix_error(self.heap(), errno);
}

Term resolver_error(Heap& heap, int code) {
    constexpr Name errors[] = {{"eaddrfamily", EAI_ADDRFAMILY}, {"eagain", EAI_AGAIN},
                               {"ebadflags", EAI_BADFLAGS},     {"efail", EAI_FAIL},
                               {"efamily", EAI_FAMILY},         {"emem", EAI_MEMORY},
                               {"enodata", EAI_NODATA},         {"enoname", EAI_NONAME},
                               {"eoverflow", EAI_OVERFLOW},     {"eservice", EAI_SERVICE},
                               {"esocktype", EAI_SOCKTYPE}};
    return code == EAI_SYSTEM ? posix_error(heap, errno) : make_error(heap, name_of(errors, code));
}

Result name_info(Process& self, Term map, Term flag_names) {
    constexpr Name known_flags[] = {{"namereqd", NI_NAMEREQD},       {"dgram", NI_DGRAM},
                                    {"nofqdn", NI_NOFQDN},           {"numerichost", NI_NUMERICHOST},
                                    {"numericserv", NI_NUMERICSERV}, {"idn", NI_IDN}};
    Heap& heap = self.heap();
    const auto address = SocketAddress::of(heap, map);
    if (!address) return posix_error(heap, EINVAL);
    int flags = 0;
    for (Term rest = flag_names == atom::undefined ? Term::nil() : flag_names; !rest.is_nil();
         rest = rest.tail()) {
        const auto flag =
            rest.is_cons() && rest.head().is_atom() ? value_of(known_flags, rest.head()) : std::nullopt;
        if (!flag) return badarg();
        flags |= *flag;
    }
    std::array<char, NI_MAXHOST> host{};
    std::array<char, NI_MAXSERV> service{};
    if (const int code = getnameinfo(address->get(), address->size, host.data(), host.size(), service.data(),
                                     service.size(), flags))
        return resolver_error(heap, code);
    return make_ok(heap, Map::of(heap, {{"host"_atom, heap.make_string(host.data())},
                                        {"service"_atom, heap.make_string(service.data())}}));
}

Result address_info(Process& self, Term host_term, Term service_term, Term /*hints*/) {
    Heap& heap = self.heap();
    const auto host = to_text(host_term);
    const auto service = to_text(service_term);
    if ((!host && host_term != atom::undefined) || (!service && service_term != atom::undefined))
        return badarg();
    const addrinfo hints{.ai_family = AF_UNSPEC};
    addrinfo* first = nullptr;
    if (const int code =
            getaddrinfo(host ? host->c_str() : nullptr, service ? service->c_str() : nullptr, &hints, &first))
        return resolver_error(heap, code);
    const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owned(first, freeaddrinfo);
    const Term type_key =
        self.runtime().has(Feature::socktype_in_address_info) ? "socktype"_atom : "type"_atom;
    ListBuilder entries(heap);
    for (const addrinfo* entry = first; entry; entry = entry->ai_next)
        entries.push_back(Map::of(
            heap, {{"family"_atom, name_of(family_names(), entry->ai_family)},
                   {type_key, name_of(type_names(), entry->ai_socktype)},
                   {"protocol"_atom, Term::small(entry->ai_protocol)},
                   {"addr"_atom, SocketAddress::of(entry->ai_addr, entry->ai_addrlen).to_term(heap)}}));
    return make_ok(heap, entries.finish());
}

Term describe_interface(Heap& heap, const ifaddrs& interface) {
    Map map = Map::of(heap, {{"name"_atom, heap.make_string(interface.ifa_name)},
                             {"flags"_atom, flag_list(heap, interface_flag_names(), interface.ifa_flags)}});
    const auto add = [&](Term key, const sockaddr* address) {
        if (address) map = map.put(heap, key, SocketAddress::of(*address).to_term(heap));
    };
    add("addr"_atom, interface.ifa_addr);
    add("netmask"_atom, interface.ifa_netmask);
    if ((interface.ifa_flags & IFF_BROADCAST) != 0)
        add("broadaddr"_atom, interface.ifa_broadaddr);
    else if ((interface.ifa_flags & IFF_POINTOPOINT) != 0)
        add("dstaddr"_atom, interface.ifa_dstaddr);
    return map;
}

Result interface_addresses(Process& self, Map options) {
    Heap& heap = self.heap();
    const Term name = options.find("netns"_atom);
    const auto path = name.is_none() ? "" : self.runtime().service<NativeText>().encode(name);
    if (!path) return badarg();
    ifaddrs* first = nullptr;
    int result = -1;
    in_network_namespace(*path, [&] { result = getifaddrs(&first); });
    if (result != 0) return posix_error(heap, errno);
    const std::unique_ptr<ifaddrs, void (*)(ifaddrs*)> owned(first, freeifaddrs);
    ListBuilder entries(heap);
    for (const ifaddrs* entry = first; entry; entry = entry->ifa_next)
        entries.push_back(describe_interface(heap, *entry));
    return make_ok(heap, entries.finish());
}

/// `key` is the name or the port, and the answer is the other.
Result find_service(Process& self, Term key, Term protocol_term) {
    const auto name = to_text(key);
    const auto protocol = to_text(protocol_term);
    if (!protocol || (!name && !key.is_integer())) return badarg();
    const char* wanted = *protocol == "any" ? nullptr : protocol->c_str();
    servent service{};
    servent* found = nullptr;
    std::array<char, 4096> room{};
    if (name)
        getservbyname_r(name->c_str(), wanted, &service, room.data(), room.size(), &found);
    else if (const auto port = to_int(key, 0, UINT16_MAX))
        getservbyport_r(htons(static_cast<uint16_t>(*port)), wanted, &service, room.data(), room.size(),
                        &found);
    if (!found) return posix_error(self.heap(), EINVAL);
    return name ? make_ok(self.heap(), Term::small(ntohs(static_cast<uint16_t>(service.s_port))))
                : ok_text(self.heap(), service.s_name);
}

Result interface_index(Process& self, Term name) {
    const auto text = to_text(name);
    if (!text) return badarg();
    const unsigned index = if_nametoindex(text->c_str());
    return index == 0 ? posix_error(self.heap(), errno) : make_ok(self.heap(), Term::small(index));
}

Result interface_name(Process& self, size_t index) {
    if (index > UINT_MAX) return badarg();
    std::array<char, IF_NAMESIZE> name{};
    return if_indextoname(static_cast<unsigned>(index), name.data()) ? ok_text(self.heap(), name.data())
                                                                     : posix_error(self.heap(), errno);
}

Term interface_names(Process& self) {
    Heap& heap = self.heap();
    const std::unique_ptr<struct if_nameindex, decltype(&if_freenameindex)> all(if_nameindex(),
                                                                                if_freenameindex);
    if (!all) return posix_error(heap, errno);
    ListBuilder names(heap);
    for (const auto* entry = all.get(); entry->if_name; ++entry)
        names.push_back(heap.make_tuple(Term::small(entry->if_index), heap.make_string(entry->if_name)));
    return make_ok(heap, names.finish());
}

}  // namespace

void register_net_natives(NativeTable& table) {
    table.add<info>("prim_net", "nif_info");
    table.add<command>("prim_net", "nif_command");
    table.add<host_name>("prim_net", "nif_gethostname");
    table.add_blocking<name_info>("prim_net", "nif_getnameinfo");
    table.add_blocking<address_info>("prim_net", "nif_getaddrinfo");
    table.add_blocking<interface_addresses>("prim_net", "nif_getifaddrs");
    table.add_blocking<find_service>("prim_net", "nif_getservbyname").since(27);
    table.add_blocking<find_service>("prim_net", "nif_getservbyport").since(27);
    table.add<interface_index>("prim_net", "nif_if_name2index");
    table.add<interface_name>("prim_net", "nif_if_index2name");
    table.add_blocking<interface_names>("prim_net", "nif_if_names");
}

}  // namespace purlin::stdlib::sockets
