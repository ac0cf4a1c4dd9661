// Host and service names. The C library answers on the blocking pool, where OTP would start a port program.

#include <netdb.h>

#include <algorithm>
#include <array>

#include "stdlib/inet/address.hpp"
#include "stdlib/inet/resolver_natives.hpp"
#include "stdlib/os/posix_error.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

// As inet_gethost_native numbers them.
constexpr size_t by_name = 1;
constexpr size_t by_address = 2;
constexpr size_t ipv4 = 1;

Term make_host_entry(Heap& heap, std::string_view name, Term aliases, int family, Term addresses) {
    const bool is_v4 = family == AF_INET;
    return heap.make_tuple(
        atom::ok,
        heap.make_tuple("hostent"_atom, heap.make_string(name), aliases, is_v4 ? "inet"_atom : "inet6"_atom,
                        Term::small(is_v4 ? sizeof(in_addr) : sizeof(in6_addr)), addresses));
}

Term make_host_entry(Heap& heap, const hostent& host) {
    ListBuilder aliases(heap);
    for (char** alias = host.h_aliases; *alias; ++alias) aliases.push_back(heap.make_string(*alias));
    ListBuilder addresses(heap);
    for (char** address = host.h_addr_list; *address; ++address)
        addresses.push_back(make_ip_tuple(heap, {*address, static_cast<size_t>(host.h_length)}));
    return make_host_entry(heap, host.h_name, aliases.finish(), host.h_addrtype, addresses.finish());
}

Term find_host(Process& self, size_t operation, size_t protocol, Term query, Term /*default_name*/) {
    if (operation != by_name && operation != by_address) return atom::ok;  // a setting of the port program
    Heap& heap = self.heap();
    const auto key = iodata_to_string(query);
    if (!key || (operation == by_name && key->contains('\0')))
        return heap.make_tuple(atom::error, "formerr"_atom);
    const int family = protocol == ipv4 ? AF_INET : AF_INET6;
    hostent host{};
    hostent* found = nullptr;
    int reason = 0;
    const auto look_up = [&](std::string& room) {
        return operation == by_name
                   ? gethostbyname2_r(key->c_str(), family, &host, room.data(), room.size(), &found, &reason)
                   : gethostbyaddr_r(key->data(), static_cast<socklen_t>(key->size()), family, &host,
                                     room.data(), room.size(), &found, &reason);
    };
    std::string room(4096, '\0');
    while (look_up(room) == ERANGE) room.resize(2 * room.size());
    if (found) return make_host_entry(heap, host);
    return heap.make_tuple(atom::error, reason == TRY_AGAIN ? "try_again"_atom : "notfound"_atom);
}

Term find_service(Process& self, Term /*socket*/, Term key, Term protocol) {
    const auto protocol_name = iodata_to_string(protocol).value_or("");
    servent service{};
    servent* found = nullptr;
    std::array<char, 4096> room{};
    if (key.is_small() && key.small_value() >= 0 && key.small_value() <= UINT16_MAX)
        getservbyport_r(htons(static_cast<uint16_t>(key.small_value())), protocol_name.c_str(), &service,
                        room.data(), room.size(), &found);
    else if (const auto name = iodata_to_string(key))
        getservbyname_r(name->c_str(), protocol_name.c_str(), &service, room.data(), room.size(), &found);
    if (!found) return posix_error(self.heap(), EINVAL);
    return self.heap().make_tuple(atom::ok, key.is_small()
                                                ? self.heap().make_string(service.s_name)
                                                : Term::small(ntohs(static_cast<uint16_t>(service.s_port))));
}

}  // namespace

void register_resolver_natives(NativeTable& table) {
    table.add_blocking<find_host>("inet_gethost_native", "getit");
    table.add_blocking<find_service>("prim_inet", "getservbyname1");
    table.add_blocking<find_service>("prim_inet", "getservbyport1");
}

}  // namespace purlin::stdlib
