#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>

#include <cstring>

#include "distribution/transport/socket.hpp"
#include "distribution/transport/tls.hpp"
#include "stdlib/inet/address.hpp"
#include "stdlib/os/posix_error.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::distribution {
namespace {

using namespace vm;  // NOLINT(google-build-using-namespace)
using stdlib::Descriptor;
using stdlib::posix_error;

using stdlib::Address;

struct Tls final : Resource {
    explicit Tls(std::unique_ptr<TlsContext> loaded) : context(std::move(loaded)) {}
    std::unique_ptr<TlsContext> context;
};

void enable(const Descriptor& socket, int level, int option) {
    const int on = 1;
    setsockopt(socket.get(), level, option, &on, sizeof on);
}

Descriptor open_socket(const Address& address, int type) {
    return Descriptor(socket(address.generic.sa_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

Term adopt(Process& self, Descriptor descriptor) {
    enable(descriptor, IPPROTO_TCP, TCP_NODELAY);
    const auto socket = make_resource<Socket>(std::move(descriptor));
    socket->give_to(self);
    return self.heap().make_tuple(atom::ok, socket->to_term(self.heap()));
}

/// `{ok, Value}`, `{wait, read | write}` or `{error, Reason}`.
Term outcome(Heap& heap, const Transfer& transfer, Term value) {
    switch (transfer.status) {
        case Transfer::Status::done: return heap.make_tuple(atom::ok, value);
        case Transfer::Status::wait_to_read: return heap.make_tuple("wait"_atom, "read"_atom);
        case Transfer::Status::wait_to_write: return heap.make_tuple("wait"_atom, "write"_atom);
        case Transfer::Status::closed: return heap.make_tuple(atom::error, "closed"_atom);
        case Transfer::Status::failed: break;
    }
    if (!transfer.explanation) return posix_error(heap, transfer.error);
    return heap.make_tuple(atom::error, heap.make_tuple("tls"_atom, heap.make_binary(transfer.explanation)));
}

Result lookup(Process& self, Binary host, Atom family) {
    const addrinfo wanted{.ai_family = family == "inet6"_atom ? AF_INET6 : AF_INET,
                          .ai_socktype = SOCK_STREAM};
    addrinfo* found = nullptr;
    if (getaddrinfo(std::string(host.text()).c_str(), nullptr, &wanted, &found) != 0)
        return self.heap().make_tuple(atom::error, "nxdomain"_atom);
    Address address;
    std::memcpy(&address.generic, found->ai_addr, found->ai_addrlen);
    freeaddrinfo(found);
    return self.heap().make_tuple(atom::ok, address.host(self.heap()));
}

/// Connecting a datagram socket sends nothing, but picks the local address.
Result source_toward(Process& self, Tuple ip) {
    auto address = Address::of(ip, 1);
    if (!address) return badarg();
    const Descriptor probe = open_socket(*address, SOCK_DGRAM);
    if (!probe || connect(probe.get(), &address->generic, address->size) != 0 ||
        getsockname(probe.get(), &address->generic, &address->size) != 0)
        return posix_error(self.heap(), errno);
    return self.heap().make_tuple(atom::ok, address->host(self.heap()));
}

Result listen_on(Process& self, Tuple ip, size_t port) {
    auto address = Address::of(ip, port);
    if (!address) return badarg();
    Descriptor listener = open_socket(*address, SOCK_STREAM);
    if (listener) enable(listener, SOL_SOCKET, SO_REUSEADDR);
    if (!listener || bind(listener.get(), &address->generic, address->size) != 0 ||
        listen(listener.get(), SOMAXCONN) != 0)
        return posix_error(self.heap(), errno);
    return adopt(self, std::move(listener));
}

Result begin_connect(Process& self, Tuple ip, size_t port) {
    auto address = Address::of(ip, port);
    if (!address) return badarg();
    Descriptor dialled = open_socket(*address, SOCK_STREAM);
    if (!dialled || (connect(dialled.get(), &address->generic, address->size) != 0 && errno != EINPROGRESS))
        return posix_error(self.heap(), errno);
    return adopt(self, std::move(dialled));
}

Term try_accept(Process& self, Socket& listener) {
    return listener.with_stream(self.heap(), [&](auto& stream) {
        Descriptor accepted(accept4(stream->descriptor(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
        if (accepted) return adopt(self, std::move(accepted));
        const bool is_passing = errno == EAGAIN || errno == EINTR || errno == ECONNABORTED;
        return outcome(self.heap(),
                       {is_passing ? Transfer::Status::wait_to_read : Transfer::Status::failed, 0, errno},
                       {});
    });
}

Term try_establish(Process& self, Socket& socket) {
    return socket.with_stream(self.heap(), [&](auto& stream) {
        return outcome(self.heap(), stream->establish(), socket.to_term(self.heap()));
    });
}

Term try_read(Process& self, Socket& socket, size_t most) {
    return socket.with_stream(self.heap(), [&](auto& stream) {
        std::array<uint8_t, 4096> space;
        const Transfer transfer = stream->read(std::span(space).first(std::min(most, space.size())));
        return outcome(self.heap(), transfer,
                       self.heap().make_binary(std::span(space).first(transfer.count)));
    });
}

Term try_write(Process& self, Socket& socket, Binary bytes) {
    return socket.with_stream(self.heap(), [&](auto& stream) {
        const iovec piece{const_cast<uint8_t*>(bytes.data()), bytes.size()};
        const Transfer transfer = stream->write({&piece, 1});
        return outcome(self.heap(), transfer, Term::small(transfer.count));
    });
}

Result await(Process& self, Socket& socket, Atom direction, Term timeout) {
    return socket.await(self, {direction == "read"_atom, direction == "write"_atom},
                        timeout.is_small() ? monotonic_now() + timeout.small_value() * millisecond : never);
}

Term address_of(Process& self, Socket& socket, Atom end) {
    return socket.with_stream(self.heap(), [&](auto& stream) {
        Heap& heap = self.heap();
        Address address;
        if ((end == "peer"_atom ? getpeername : getsockname)(stream->descriptor(), &address.generic,
                                                             &address.size) != 0)
            return posix_error(heap, errno);
        return heap.make_tuple(atom::ok, heap.make_tuple(address.host(heap), Term::small(address.port())));
    });
}

Term own(Process& self, Socket& socket) {
    socket.give_to(self);
    return atom::ok;
}

Term close_socket(Process& /*self*/, Socket& socket) {
    socket.take_stream();
    return atom::ok;
}

Term open_tls(Process& self, Binary crypto_nif, Binary certificate, Binary key, Binary authority) try {
    const auto tls = make_resource<Tls>(
        load_tls(self.runtime().options().library_directory, std::string(crypto_nif.text()),
                 std::string(certificate.text()), std::string(key.text()), std::string(authority.text())));
    return self.heap().make_tuple(atom::ok, tls->to_term(self.heap()));
} catch (const std::runtime_error& problem) {
    return self.heap().make_tuple(atom::error, self.heap().make_binary(problem.what()));
}

Term wrap_in_tls(Process& self, Socket& socket, Tls& tls, Binary host) {
    return socket.with_stream(self.heap(), [&](auto& stream) {
        stream = tls.context->wrap(stream->release(), std::string(host.text()));
        return atom::ok;
    });
}

}  // namespace

void register_socket_natives(NativeTable& table) {
    constexpr std::string_view module = "purlin_socket";
    table.add_blocking<lookup>(module, "lookup");
    table.add<source_toward>(module, "source_toward");
    table.add<listen_on>(module, "listen");
    table.add<begin_connect>(module, "begin_connect");
    table.add<try_accept>(module, "try_accept");
    table.add<try_establish>(module, "try_establish");
    table.add<try_read>(module, "try_read");
    table.add<try_write>(module, "try_write");
    table.add<await>(module, "await");
    table.add<address_of>(module, "address");
    table.add<own>(module, "own");
    table.add<close_socket>(module, "close");
    table.add_blocking<open_tls>(module, "open_tls");
    table.add<wrap_in_tls>(module, "wrap_in_tls");
}

}  // namespace purlin::distribution
