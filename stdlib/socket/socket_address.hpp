#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include <optional>

#include "vm/term/heap.hpp"

namespace purlin::stdlib::sockets {

/// An address of any family. A new one has room for whatever the OS may write to it.
struct SocketAddress {
    /// From a socket:sockaddr() whose defaults prim_socket has filled in.
    static std::optional<SocketAddress> of(vm::Heap& heap, vm::Term map);
    static SocketAddress of(const void* bytes, size_t size);
    /// For an address that comes without its size.
    static SocketAddress of(const sockaddr& address);

    vm::Term to_term(vm::Heap& heap) const;
    sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }
    const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&storage); }

    sockaddr_storage storage{};
    socklen_t size = sizeof storage;
};

/// From a tuple, `any`, `loopback` or, for IPv4, `broadcast`.
std::optional<in_addr> to_ipv4(vm::Term term);
std::optional<in6_addr> to_ipv6(vm::Term term);
vm::Term ip_term(vm::Heap& heap, in_addr address);
vm::Term ip_term(vm::Heap& heap, const in6_addr& address);
/// The atom or number for an ARPHRD_ value.
vm::Term hardware_type(int type);

}  // namespace purlin::stdlib::sockets
