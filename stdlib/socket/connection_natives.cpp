// Opening and closing sockets, and making connections.

#include <fcntl.h>

#include <algorithm>

#include "stdlib/files/file_support.hpp"
#include "stdlib/os/network_namespace.hpp"
#include "stdlib/socket/socket_address.hpp"
#include "stdlib/socket/socket_natives.hpp"
#include "stdlib/socket/turn.hpp"
#include "vm/term/compare.hpp"

namespace purlin::stdlib::sockets {
using namespace vm;
namespace {

std::optional<int> ask(int descriptor, int option) {
    int value = 0;
    socklen_t size = sizeof value;
    return getsockopt(descriptor, SOL_SOCKET, option, &value, &size) == 0 ? std::optional(value)
                                                                          : std::nullopt;
}

bool flag(Map options, Term key, bool otherwise) {
    const Term value = options.find(key);
    return value.is_boolean() ? value == atom::true_ : otherwise;
}

Settings first_settings(Process& self, Map options) {
    const auto& census = self.runtime().service<SocketCensus>();
    return {.use_registry = flag(options, "use_registry"_atom, census.use_registry),
            .debug = flag(options, "debug"_atom, census.socket_debug)};
}

/// Ends the setting up of a socket, which other processes can then find in the registry.
Term announce(Heap& heap, Endpoint& socket) {
    const Term result = make_ok(heap, socket.to_term(heap));
    if (socket.settings.use_registry) socket.join_registry();
    return result;
}

Result open_new(Process& self, Term domain, Term type_name, Integer protocol_number, Map options) {
    Heap& heap = self.heap();
    const auto family = value_of(family_names(), domain);
    const auto type = value_of(type_names(), type_name);
    const auto protocol = to_int(protocol_number);
    if (!family || !type) return invalid(heap, family ? "type"_atom : "domain"_atom);
    if (!protocol)
        return make_error(heap, invalid(heap, heap.make_tuple("integer_range"_atom, protocol_number)));
    const Term path = options.find("netns"_atom);
    Descriptor descriptor;
    in_network_namespace(std::string(path.is_binary() ? Binary(heap, path).text() : ""), [&] {
        descriptor = Descriptor(::socket(*family, *type | SOCK_NONBLOCK | SOCK_CLOEXEC, *protocol));
    });
    if (!descriptor) return posix_error(heap, errno);
    const SocketKind kind{*family, *type,
                          *protocol != 0 ? *protocol : ask(descriptor.get(), SO_PROTOCOL).value_or(0)};
    return announce(heap, *Endpoint::open(self, std::move(descriptor), kind, first_settings(self, options)));
}

// The socket works on a copy even when asked not to, since the poller takes one listener for a descriptor.
Result open_lent(Process& self, Integer number, Map options) {
    Heap& heap = self.heap();
    const auto lent = to_int(number);
    if (!lent) return make_error(heap, invalid(heap, heap.make_tuple("integer_range"_atom, number)));
    const auto property = [&](int option, Names names, Term key) {
        const auto known = ask(*lent, option);
        return known ? known : value_of(names, options.find(key));
    };
    const auto family = property(SO_DOMAIN, family_names(), "domain"_atom);
    const auto type = property(SO_TYPE, type_names(), "type"_atom);
    if (!family || !type) return invalid(heap, family ? "type"_atom : "domain"_atom);
    const SocketKind kind{*family, *type, property(SO_PROTOCOL, {}, "protocol"_atom).value_or(0)};
    Descriptor copy(fcntl(*lent, F_DUPFD_CLOEXEC, 3));
    if (!copy || fcntl(copy.get(), F_SETFL, fcntl(copy.get(), F_GETFL) | O_NONBLOCK) != 0)
        return posix_error(heap, errno);
    const auto socket = Endpoint::open(self, std::move(copy), kind, first_settings(self, options));
    socket->origin = {*lent, flag(options, "dup"_atom, true)};
    SocketAddress peer;
    socket->is_connected = getpeername(socket->descriptor(), peer.get(), &peer.size) == 0;
    return announce(heap, *socket);
}

Term bind_socket(Process& self, Endpoint& socket, Term map) {
    const auto address = SocketAddress::of(self.heap(), map);
    if (!address) return invalid(self.heap(), "sockaddr"_atom);
    if (bind(socket.descriptor(), address->get(), address->size) != 0) return posix_error(self.heap(), errno);
    socket.is_bound = true;
    return atom::ok;
}

Term listen_on(Process& self, Endpoint& socket, Integer backlog) {
    Heap& heap = self.heap();
    const auto length = to_int(backlog);
    if (!length) return make_error(heap, invalid(heap, heap.make_tuple("integer_range"_atom, backlog)));
    if (listen(socket.descriptor(), *length) != 0) return posix_error(heap, errno);
    socket.is_listening = true;
    return atom::ok;
}

Result accept_one(Process& self, Endpoint& listener, Term handle) {
    Turn turn(self, listener, Role::acceptor, handle);
    if (const auto refusal = turn.refusal()) return *refusal;
    ++listener.accepts.tries;
    Descriptor connection(accept4(listener.descriptor(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!connection && (would_block(errno) || errno == ECONNABORTED)) {
        listener.accepts.waits += turn.is_resumed();
        return turn.wait();
    }
    if (!connection) {
        ++listener.accepts.fails;
        return turn.fail(posix_atom(errno));
    }
    ++listener.accepts.packets;
    const auto socket = Endpoint::open(self, std::move(connection), listener.kind, listener.settings);
    (self.runtime().has(Feature::accepted_socket_is_connected) ? *socket : listener).is_connected = true;
    return announce(self.heap(), *socket);
}

Result finish_connecting(Process& self, Endpoint& socket) {
    const Turn turn(self, socket, Role::connector, Term::nil());
    if (!turn.is_resumed()) return raise_invalid_state(self);
    if (const int error = ask(socket.descriptor(), SO_ERROR).value_or(ENOTSOCK))
        return posix_error(self.heap(), error);
    socket.is_connected = true;
    return atom::ok;
}

Result connect_to(Process& self, Endpoint& socket, Term handle, Term map) {
    if (map.is_list()) return raise("notsup"_atom);  // several addresses are for SCTP
    const auto address = SocketAddress::of(self.heap(), map);
    if (!address) return invalid(self.heap(), "sockaddr"_atom);
    Turn turn(self, socket, Role::connector, handle);
    if (const auto refusal = turn.refusal()) return *refusal;
    if (turn.is_resumed()) return finish_connecting(self, socket);
    if (connect(socket.descriptor(), address->get(), address->size) != 0)
        return errno == EINPROGRESS ? turn.wait() : posix_error(self.heap(), errno);
    socket.is_connected = true;
    return atom::ok;
}

Result shut_down(Process& self, Endpoint& socket, Term how) {
    constexpr Name directions[] = {{"read", SHUT_RD}, {"write", SHUT_WR}, {"read_write", SHUT_RDWR}};
    const auto direction = how.is_atom() ? value_of(directions, how) : std::nullopt;
    if (!direction)
        return self.raise(atom::error, invalid(self.heap(), self.heap().make_tuple("how"_atom, how)));
    return ok_or_errno(self, shutdown(socket.descriptor(), *direction));
}

Result close_socket(Process& self, Endpoint& socket) {
    std::unique_lock lock(socket.mutex);
    if (!socket.is_open()) return make_error(self.heap(), "closed"_atom);
    Descriptor descriptor = socket.close();
    lock.unlock();
    if (!lingers(descriptor.get())) return atom::ok;
    return run_blocking(self, [&self, descriptor = std::move(descriptor)]() mutable -> Result {
        return ok_or_errno(self, close(descriptor.release()));
    });
}

/// The stock VM closes in two steps. Here the first does it all.
Result confirm_closed(Process& self, Endpoint& socket) {
    return socket.is_open() ? raise_invalid_state(self) : atom::ok;
}

template <int (*Ask)(int, sockaddr*, socklen_t*)>
Term address_of(Process& self, Endpoint& socket) {
    SocketAddress address;
    if (Ask(socket.descriptor(), address.get(), &address.size) != 0) return posix_error(self.heap(), errno);
    return make_ok(self.heap(), address.to_term(self.heap()));
}

std::optional<Role> role_of(Term operation) {
    const std::string_view name = atom_text(operation);
    for (const auto* reading : {"recv", "recvfrom", "recvmsg", "recvmmsg"})
        if (name == reading) return Role::reader;
    for (const auto* writing : {"send", "sendto", "sendmsg", "sendmmsg", "sendv", "sendfile"})
        if (name == writing) return Role::writer;
    if (name == "accept") return Role::acceptor;
    return name == "connect" ? std::optional(Role::connector) : std::nullopt;
}

Result cancel(Process& self, Endpoint& socket, Atom operation, Reference handle) {
    const auto role = role_of(operation);
    if (!role) return badarg();
    WaitingLine& line = socket.line(*role);
    const auto waiter = std::ranges::find(line.waiters, self.pid(), &WaitingLine::Waiter::pid);
    if (waiter == line.waiters.end() || line.role != role || !exactly_equal(waiter->handle.get(), handle))
        return "not_found"_atom;
    const bool was_told = waiter == line.waiters.begin() && !line.is_armed;
    socket.leave(line, waiter);
    return was_told ? "select_sent"_atom : atom::ok;
}

}  // namespace

void register_connection_natives(NativeTable& table) {
    table.add<open_new>("prim_socket", "nif_open");
    table.add<open_lent>("prim_socket", "nif_open");
    table.add<while_open<bind_socket>>("prim_socket", "nif_bind");
    table.add<while_open<listen_on>>("prim_socket", "nif_listen");
    table.add<while_open<accept_one>>("prim_socket", "nif_accept");
    table.add<while_open<connect_to>>("prim_socket", "nif_connect");
    table.add<while_open<finish_connecting>>("prim_socket", "nif_connect");
    table.add<while_open<shut_down>>("prim_socket", "nif_shutdown");
    table.add<close_socket>("prim_socket", "nif_close");
    table.add<confirm_closed>("prim_socket", "nif_finalize_close");
    table.add<while_open<address_of<getsockname>>>("prim_socket", "nif_sockname");
    table.add<while_open<address_of<getpeername>>>("prim_socket", "nif_peername");
    table.add<while_open<cancel>>("prim_socket", "nif_cancel");
}

}  // namespace purlin::stdlib::sockets
