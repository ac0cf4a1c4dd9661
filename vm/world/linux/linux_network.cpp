#include "vm/world/linux/linux_network.hpp"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

#include <cerrno>
#include <cstring>

#include "vm/support/descriptor.hpp"

namespace purlin::vm {
namespace {

/// A NetworkAddress as system calls take and give it.
struct RawAddress {
    RawAddress() = default;
    explicit RawAddress(const NetworkAddress& address) {
        if (address.ip.size() == sizeof(in_addr)) {
            v4 = {.sin_family = AF_INET, .sin_port = htons(address.port)};
            address.ip.copy(reinterpret_cast<char*>(&v4.sin_addr), sizeof(in_addr));
            size = sizeof v4;
        } else {
            v6 = {.sin6_family = AF_INET6, .sin6_port = htons(address.port)};
            address.ip.copy(reinterpret_cast<char*>(&v6.sin6_addr), sizeof(in6_addr));
        }
    }

    NetworkAddress decode() const {
        if (generic.sa_family == AF_INET)
            return {{reinterpret_cast<const char*>(&v4.sin_addr), sizeof(in_addr)}, ntohs(v4.sin_port)};
        return {{reinterpret_cast<const char*>(&v6.sin6_addr), sizeof(in6_addr)}, ntohs(v6.sin6_port)};
    }

    union {
        sockaddr_in6 v6{};
        sockaddr_in v4;
        sockaddr generic;
    };
    socklen_t size = sizeof v6;
};

Descriptor open_socket(const RawAddress& address, int type) {
    return Descriptor(socket(address.generic.sa_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

void enable(const Descriptor& socket, int level, int option) {
    const int on = 1;
    setsockopt(socket.get(), level, option, &on, sizeof on);
}

OrErrno<NetworkAddress> address_from(decltype(getsockname) ask, const Descriptor& socket) {
    RawAddress address;
    if (ask(socket.get(), &address.generic, &address.size) != 0) return std::unexpected(errno);
    return address.decode();
}

template <typename Call>
OrErrno<size_t> uninterrupted(Call call) {
    ssize_t count = call();
    while (count < 0 && errno == EINTR) count = call();
    if (count < 0) return std::unexpected(errno);
    return static_cast<size_t>(count);
}

class TcpSocket final : public NetworkSocket {
public:
    explicit TcpSocket(Descriptor socket) : socket_(std::move(socket)) {
        enable(socket_, IPPROTO_TCP, TCP_NODELAY);
    }

    int descriptor() const override { return socket_.get(); }
    OrErrno<NetworkAddress> own_address() override { return address_from(getsockname, socket_); }
    OrErrno<NetworkAddress> peer_address() override { return address_from(getpeername, socket_); }

    OrErrno<std::unique_ptr<NetworkSocket>> accept() override {
        Descriptor accepted(accept4(socket_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
        if (accepted) return std::make_unique<TcpSocket>(std::move(accepted));
        return std::unexpected(errno == EINTR || errno == ECONNABORTED ? EAGAIN : errno);
    }

    int finish_connecting() override {
        if (!becomes_writable(0)) return EAGAIN;
        int error = 0;
        socklen_t size = sizeof error;
        getsockopt(socket_.get(), SOL_SOCKET, SO_ERROR, &error, &size);
        return error;
    }

    OrErrno<size_t> read(std::span<uint8_t> space) override {
        return uninterrupted([&] { return recv(socket_.get(), space.data(), space.size(), 0); });
    }

    OrErrno<size_t> write(std::span<const iovec> pieces) override {
        const msghdr message{.msg_iov = const_cast<iovec*>(pieces.data()), .msg_iovlen = pieces.size()};
        return uninterrupted([&] {
            return pieces.size() == 1
                       ? send(socket_.get(), pieces[0].iov_base, pieces[0].iov_len, MSG_NOSIGNAL)
                       : sendmsg(socket_.get(), &message, MSG_NOSIGNAL);
        });
    }

    void wait_for_room(Nanoseconds patience) override { becomes_writable(patience); }
    void end_output() override { shutdown(socket_.get(), SHUT_WR); }

private:
    bool becomes_writable(Nanoseconds patience) {
        pollfd writable{socket_.get(), POLLOUT, 0};
        return poll(&writable, 1, static_cast<int>(patience / millisecond)) == 1;
    }

    Descriptor socket_;
};

}  // namespace

OrErrno<std::unique_ptr<NetworkSocket>> LinuxNetwork::listen(const NetworkAddress& address) {
    const RawAddress raw(address);
    Descriptor listener = open_socket(raw, SOCK_STREAM);
    if (!listener) return std::unexpected(errno);
    enable(listener, SOL_SOCKET, SO_REUSEADDR);
    if (bind(listener.get(), &raw.generic, raw.size) != 0 || ::listen(listener.get(), SOMAXCONN) != 0)
        return std::unexpected(errno);
    return std::make_unique<TcpSocket>(std::move(listener));
}

OrErrno<std::unique_ptr<NetworkSocket>> LinuxNetwork::connect(const NetworkAddress& address) {
    const RawAddress raw(address);
    Descriptor dialled = open_socket(raw, SOCK_STREAM);
    if (!dialled || (::connect(dialled.get(), &raw.generic, raw.size) != 0 && errno != EINPROGRESS))
        return std::unexpected(errno);
    return std::make_unique<TcpSocket>(std::move(dialled));
}

std::optional<std::string> LinuxNetwork::look_up(const std::string& host, Family family) {
    const addrinfo wanted{.ai_family = family == Family::ipv6 ? AF_INET6 : AF_INET,
                          .ai_socktype = SOCK_STREAM};
    addrinfo* found = nullptr;
    if (getaddrinfo(host.c_str(), nullptr, &wanted, &found) != 0) return std::nullopt;
    RawAddress address;
    std::memcpy(&address.v6, found->ai_addr, found->ai_addrlen);
    freeaddrinfo(found);
    return address.decode().ip;
}

/// Connecting a datagram socket sends nothing, but picks the local address.
OrErrno<std::string> LinuxNetwork::source_toward(const std::string& ip) {
    const RawAddress raw(NetworkAddress{.ip = ip, .port = 1});
    const Descriptor probe = open_socket(raw, SOCK_DGRAM);
    if (!probe || ::connect(probe.get(), &raw.generic, raw.size) != 0) return std::unexpected(errno);
    const OrErrno<NetworkAddress> source = address_from(getsockname, probe);
    if (!source) return std::unexpected(source.error());
    return source->ip;
}

}  // namespace purlin::vm
