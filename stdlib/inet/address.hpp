#pragma once

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <optional>

#include "stdlib/ports/wire.hpp"
#include "vm/term/heap.hpp"
#include "vm/term/tuple.hpp"

namespace purlin::stdlib {

/// Address families as prim_inet numbers them.
enum class Family : uint8_t { unspecified, inet, inet6, any, loopback, local, undefined };

/// AF_UNSPEC unless `family` is inet, inet6 or local.
int os_family(Family family);
Family erlang_family(int family);

/// An IPv4, IPv6 or Unix socket address.
struct Address {
    /// Reads what prim_inet encodes for a socket of the OS's `family`. On failure errno says why.
    static std::optional<Address> read(WireReader& wire, int family);

    /// From the tuple of an IP address; nothing if it is not one.
    static std::optional<Address> of(vm::Tuple ip, size_t port);
    /// As prim_inet decodes it.
    std::string encode() const;
    /// The tuple of an IP address, or {local, Path}.
    vm::Term host(vm::Heap& heap) const;
    uint16_t port() const { return generic.sa_family == AF_UNIX ? 0 : ntohs(v4.sin_port); }

    union {
        sockaddr_un local{};
        sockaddr generic;
        sockaddr_in v4;
        sockaddr_in6 v6;
    };
    socklen_t size = sizeof(sockaddr_un);
};

/// The 4 or 16 bytes of the IP address in `address`; none for another family.
std::string ip_bytes(const sockaddr& address);
vm::Term make_ip_tuple(vm::Heap& heap, std::string_view bytes);

}  // namespace purlin::stdlib
