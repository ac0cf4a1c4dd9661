// socket:ioctl/2,3,4.

#include <net/if.h>
#include <sys/ioctl.h>

#include <cstring>

#include "stdlib/files/file_support.hpp"
#include "stdlib/socket/endpoint.hpp"
#include "stdlib/socket/socket_address.hpp"
#include "stdlib/socket/socket_natives.hpp"

namespace purlin::stdlib::sockets {
using namespace vm;
namespace {

Term name_in(Heap& heap, const ifreq& interface) {
    return heap.make_string({interface.ifr_name, strnlen(interface.ifr_name, IFNAMSIZ)});
}

Term address_in(Heap& heap, const ifreq& interface) {
    return SocketAddress::of(&interface.ifr_addr, sizeof interface.ifr_addr).to_term(heap);
}

std::optional<ifreq> interface_named(Term name) {
    const auto text = to_text(name);
    if (!text) return std::nullopt;
    ifreq interface{};
    text->copy(interface.ifr_name, IFNAMSIZ - 1);
    return interface;
}

Term list_interfaces(Heap& heap, int descriptor) {
    ifconf list{};
    if (ioctl(descriptor, SIOCGIFCONF, &list) != 0) return posix_error(heap, errno);  // which only measures
    std::vector<ifreq> interfaces(static_cast<size_t>(list.ifc_len) / sizeof(ifreq));
    list.ifc_req = interfaces.data();
    if (ioctl(descriptor, SIOCGIFCONF, &list) != 0) return posix_error(heap, errno);
    interfaces.resize(std::min(interfaces.size(), static_cast<size_t>(list.ifc_len) / sizeof(ifreq)));
    ListBuilder entries(heap);
    for (const ifreq& interface : interfaces)
        entries.push_back(Map::of(
            heap, {{"name"_atom, name_in(heap, interface)}, {"addr"_atom, address_in(heap, interface)}}));
    return make_ok(heap, entries.finish());
}

Term ask_socket(Process& self, Endpoint& socket, size_t request) {
    if (request == SIOCGIFCONF) return list_interfaces(self.heap(), socket.descriptor());
    if (request != FIONREAD && request != SIOCATMARK) return posix_error(self.heap(), ENOTSUP);
    int value = 0;
    if (ioctl(socket.descriptor(), request, &value) != 0) return posix_error(self.heap(), errno);
    return make_ok(self.heap(), request == FIONREAD ? Term::small(value) : Term::boolean(value != 0));
}

Term device_map(Heap& heap, const ifmap& map) {
    return Map::of(heap, {{"mem_start"_atom, heap.make_integer(map.mem_start)},
                          {"mem_end"_atom, heap.make_integer(map.mem_end)},
                          {"base_addr"_atom, Term::small(map.base_addr)},
                          {"irq"_atom, Term::small(map.irq)},
                          {"dma"_atom, Term::small(map.dma)},
                          {"port"_atom, Term::small(map.port)}});
}

/// What `request` has put into `interface`; none if it is not a question about an interface.
Term answer_in(Heap& heap, size_t request, const ifreq& interface) {
    const sockaddr& hardware = interface.ifr_hwaddr;
    switch (request) {
        case SIOCGIFNAME: return name_in(heap, interface);
        case SIOCGIFINDEX:
        case SIOCGIFMTU:
        case SIOCGIFTXQLEN: return Term::small(interface.ifr_ifindex);  // the three share their place
        case SIOCGIFFLAGS:
            return flag_list(heap, interface_flag_names(), static_cast<uint16_t>(interface.ifr_flags));
        case SIOCGIFADDR:
        case SIOCGIFDSTADDR:
        case SIOCGIFBRDADDR:
        case SIOCGIFNETMASK: return address_in(heap, interface);
        case SIOCGIFHWADDR:
            return Map::of(heap, {{"family"_atom, hardware_type(hardware.sa_family)},
                                  {"addr"_atom, heap.make_binary(std::string_view(
                                                    hardware.sa_data, sizeof hardware.sa_data))}});
        case SIOCGIFMAP: return device_map(heap, interface.ifr_map);
        default: return Term::none();
    }
}

Result ask_interface(Process& self, Endpoint& socket, size_t request, Term which) {
    Heap& heap = self.heap();
    // Another request might write more than there is room for.
    if (answer_in(heap, request, {}).is_none()) return posix_error(heap, ENOTSUP);
    std::optional<ifreq> interface;
    if (request != SIOCGIFNAME)
        interface = interface_named(which);
    else if (const auto index = to_int(which))
        interface.emplace().ifr_ifindex = *index;
    if (!interface) return badarg();
    if (ioctl(socket.descriptor(), request, &*interface) != 0) return posix_error(heap, errno);
    return make_ok(heap, answer_in(heap, request, *interface));
}

/// `changes` maps each bit to whether it is to be set.
bool change_flags(short& flags, Term changes) {
    if (!changes.is_map()) return false;
    Map(changes).for_each([&](Term key, Term is_set) {
        const int bit = to_int(key).value_or(0);
        flags = static_cast<short>(is_set == atom::true_ ? flags | bit : flags & ~bit);
    });
    return true;
}

Result change_interface(Process& self, Endpoint& socket, size_t request, Term name, Term value) {
    Heap& heap = self.heap();
    auto interface = interface_named(name);
    if (!interface) return badarg();
    if (request == SIOCSIFFLAGS) {
        if (ioctl(socket.descriptor(), SIOCGIFFLAGS, &*interface) != 0) return posix_error(heap, errno);
        if (!change_flags(interface->ifr_flags, value)) return badarg();
    } else if (request == SIOCSIFMTU || request == SIOCSIFTXQLEN) {
        const auto number = to_int(value);
        if (!number) return badarg();
        interface->ifr_mtu = *number;  // the two share their place
    } else if (request == SIOCSIFADDR || request == SIOCSIFDSTADDR || request == SIOCSIFBRDADDR) {
        const auto address = SocketAddress::of(heap, value);
        if (!address) return invalid(heap, "sockaddr"_atom);
        interface->ifr_addr = *address->get();
    } else {
        return posix_error(heap, ENOTSUP);
    }
    return ok_or_errno(self, ioctl(socket.descriptor(), request, &*interface));
}

}  // namespace

void register_ioctl_natives(NativeTable& table) {
    table.add<while_open<ask_socket>>("prim_socket", "nif_ioctl");
    table.add<while_open<ask_interface>>("prim_socket", "nif_ioctl");
    table.add<while_open<change_interface>>("prim_socket", "nif_ioctl");
}

}  // namespace purlin::stdlib::sockets
