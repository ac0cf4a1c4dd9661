#include <cerrno>

#include "distribution/transport/socket.hpp"
#include "distribution/transport/tls.hpp"
#include "stdlib/inet/address.hpp"
#include "stdlib/os/posix_error.hpp"
#include "vm/process/runtime.hpp"
#include "vm/world/world.hpp"

namespace purlin::distribution {
namespace {

using namespace vm;  // NOLINT(google-build-using-namespace)
using stdlib::make_ip_tuple;
using stdlib::posix_error;

struct Tls final : Resource {
    explicit Tls(std::unique_ptr<TlsContext> loaded) : context(std::move(loaded)) {}
    std::unique_ptr<TlsContext> context;
};

Network& network_of(Process& self) { return self.runtime().world().network(); }

std::optional<NetworkAddress> parse_address(Tuple ip, size_t port) {
    const auto address = stdlib::Address::of(ip, port);
    if (!address) return std::nullopt;
    return NetworkAddress{stdlib::ip_bytes(address->generic), address->port()};
}

/// `{ok, Socket}`, which `self` then owns, or `{error, Reason}`.
Term adopt(Process& self, OrErrno<std::unique_ptr<NetworkSocket>> opened) {
    if (!opened) return posix_error(self.heap(), opened.error());
    const auto socket = make_resource<Socket>(std::move(*opened));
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
    using enum Network::Family;
    const auto ip = network_of(self).look_up(std::string(host.text()), family == "inet6"_atom ? ipv6 : ipv4);
    if (!ip) return self.heap().make_tuple(atom::error, "nxdomain"_atom);
    return self.heap().make_tuple(atom::ok, make_ip_tuple(self.heap(), *ip));
}

Result source_toward(Process& self, Tuple ip) {
    const auto address = parse_address(ip, 0);
    if (!address) return badarg();
    const OrErrno<std::string> source = network_of(self).source_toward(address->ip);
    if (!source) return posix_error(self.heap(), source.error());
    return self.heap().make_tuple(atom::ok, make_ip_tuple(self.heap(), *source));
}

Result listen_on(Process& self, Tuple ip, size_t port) {
    const auto address = parse_address(ip, port);
    if (!address) return badarg();
    return adopt(self, network_of(self).listen(*address));
}

Result begin_connect(Process& self, Tuple ip, size_t port) {
    const auto address = parse_address(ip, port);
    if (!address) return badarg();
    return adopt(self, network_of(self).connect(*address));
}

Term try_accept(Process& self, Socket& listener) {
    return listener.with_stream(self.heap(), [&](auto& stream) {
        auto accepted = stream->socket().accept();
        if (!accepted && accepted.error() == EAGAIN)
            return outcome(self.heap(), {Transfer::Status::wait_to_read}, {});
        return adopt(self, std::move(accepted));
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
    return socket.await(
        self, {direction == "read"_atom, direction == "write"_atom},
        timeout.is_small() ? self.runtime().now() + timeout.small_value() * millisecond : never);
}

Term address_of(Process& self, Socket& socket, Atom end) {
    return socket.with_stream(self.heap(), [&](auto& stream) {
        Heap& heap = self.heap();
        const OrErrno<NetworkAddress> address =
            end == "peer"_atom ? stream->socket().peer_address() : stream->socket().own_address();
        if (!address) return posix_error(heap, address.error());
        return heap.make_tuple(atom::ok,
                               heap.make_tuple(make_ip_tuple(heap, address->ip), Term::small(address->port)));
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
