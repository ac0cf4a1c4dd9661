#include "stdlib/inet/interfaces.hpp"

#include <ifaddrs.h>
#include <linux/if_packet.h>
#include <net/ethernet.h>
#include <net/if.h>
#include <sys/ioctl.h>

#include "stdlib/inet/address.hpp"

namespace purlin::stdlib {
namespace {

enum class Item : uint8_t { address = 1, broadcast, destination, mtu, netmask, flags, hardware };

std::string tagged(Item item, const std::string& value) { return static_cast<char>(item) + value; }

std::string address_item(Item item, const sockaddr* address) {
    const std::string ip = address ? ip_bytes(*address) : "";
    return ip.empty() ? "" : tagged(item, static_cast<char>(erlang_family(address->sa_family)) + ip);
}

std::string flags_item(unsigned flags) {
    constexpr unsigned in_erlang_order[] = {IFF_UP,          IFF_BROADCAST, IFF_LOOPBACK,
                                            IFF_POINTOPOINT, IFF_RUNNING,   IFF_MULTICAST};
    unsigned bits = 0;
    for (size_t i = 0; i != std::size(in_erlang_order); ++i)
        if (flags & in_erlang_order[i]) bits |= 1U << i;
    return tagged(Item::flags, big_endian(4, bits));
}

std::string hardware_item(const void* bytes, size_t size) {
    return size == 0
               ? ""
               : tagged(Item::hardware, big_endian(2, size).append(static_cast<const char*>(bytes), size));
}

std::string describe(const ifaddrs& entry) {
    std::string items = flags_item(entry.ifa_flags);
    if (entry.ifa_addr && entry.ifa_addr->sa_family == AF_PACKET) {
        const auto* link = reinterpret_cast<const sockaddr_ll*>(entry.ifa_addr);
        return items + hardware_item(link->sll_addr, link->sll_halen);
    }
    items += address_item(Item::address, entry.ifa_addr) + address_item(Item::netmask, entry.ifa_netmask);
    if (entry.ifa_flags & IFF_POINTOPOINT) return items + address_item(Item::destination, entry.ifa_dstaddr);
    if (entry.ifa_flags & IFF_BROADCAST) return items + address_item(Item::broadcast, entry.ifa_broadaddr);
    return items;
}

template <typename Describe>
std::optional<std::string> for_each_address(Describe describe_one) {
    ifaddrs* first = nullptr;
    if (getifaddrs(&first) != 0) return std::nullopt;
    std::string all;
    for (const ifaddrs* entry = first; entry; entry = entry->ifa_next) all += describe_one(*entry);
    freeifaddrs(first);
    return all;
}

std::string query(int socket, ifreq request, Item item) {
    const auto ask = [&](unsigned long command) { return ioctl(socket, command, &request) == 0; };
    const auto ask_address = [&](unsigned long command) {
        return ask(command) ? address_item(item, &request.ifr_addr) : "";
    };
    switch (item) {
        case Item::address: return ask_address(SIOCGIFADDR);
        case Item::broadcast: return ask_address(SIOCGIFBRDADDR);
        case Item::destination: return ask_address(SIOCGIFDSTADDR);
        case Item::netmask: return ask_address(SIOCGIFNETMASK);
        case Item::mtu: return ask(SIOCGIFMTU) ? tagged(item, big_endian(4, request.ifr_mtu)) : "";
        case Item::flags: return flags_item(ask(SIOCGIFFLAGS) ? static_cast<uint16_t>(request.ifr_flags) : 0);
        case Item::hardware:
            return ask(SIOCGIFHWADDR) ? hardware_item(request.ifr_hwaddr.sa_data, ETH_ALEN) : "";
    }
    return "";
}

}  // namespace

std::optional<std::string> list_interfaces() {
    return for_each_address([](const ifaddrs& entry) {
        return entry.ifa_addr && entry.ifa_addr->sa_family == AF_INET ? std::string(entry.ifa_name) + '\0'
                                                                      : "";
    });
}

std::optional<std::string> list_interface_addresses() {
    return for_each_address(
        [](const ifaddrs& entry) { return std::string(entry.ifa_name) + '\0' + describe(entry) + '\0'; });
}

std::string describe_interface(WireReader& wire, int socket) {
    ifreq request{};
    wire.bytes(wire.read<uint8_t>()).copy(request.ifr_name, IFNAMSIZ - 1);
    std::string items;
    while (!wire.at_end()) items += query(socket, request, static_cast<Item>(wire.read<uint8_t>()));
    return items;
}

}  // namespace purlin::stdlib
