#include "stdlib/inet/tcp_socket.hpp"

#include <poll.h>

#include "stdlib/inet/inet_ports.hpp"
#include "stdlib/os/posix_error.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// How long a closed socket goes on trying to send what it had queued.
constexpr Nanoseconds max_linger = 180 * second;
/// So that one busy connection cannot keep a scheduler.
constexpr int reads_per_event = 4;
/// One of the status flags of prim_inet.
constexpr unsigned accepting_flag = 0x20;

bool aborts_on_close(int socket) {
    linger setting{};
    socklen_t size = sizeof setting;
    return getsockopt(socket, SOL_SOCKET, SO_LINGER, &setting, &size) == 0 && setting.l_onoff &&
           setting.l_linger == 0;
}

/// The errno or 0 of a connect that has ended; nothing while it goes on.
std::optional<int> connect_result(int socket) {
    pollfd request{.fd = socket, .events = POLLOUT};
    if (poll(&request, 1, 0) <= 0) return std::nullopt;
    int error = 0;
    socklen_t size = sizeof error;
    return getsockopt(socket, SOL_SOCKET, SO_ERROR, &error, &size) == 0 ? error : errno;
}

}  // namespace

TcpSocket::Answer TcpSocket::request(Term caller, Request kind, WireReader& wire) {
    Answer answer;
    switch (kind) {
        case Request::listen: answer = listen(wire); break;
        case Request::accept: answer = accept(caller, wire); break;
        case Request::connect: answer = connect(caller, wire); break;
        case Request::receive: answer = receive(caller, wire); break;
        case Request::shutdown: answer = shutdown(wire); break;
        case Request::send_file: answer = send_file(caller, wire); break;
        case Request::get_status:
            if (acceptors_.empty()) return Socket::request(caller, kind, wire);
            return big_endian(4, std::to_underlying(state) | accepting_flag);
        case Request::unreceive:
            if (state != State::connected) return failure(ENOTCONN);
            input_.prepend(wire.rest());
            pump_input(0);
            break;
        default: return Socket::request(caller, kind, wire);
    }
    update_watch();
    return answer;
}

TcpSocket::Answer TcpSocket::listen(WireReader& wire) {
    if (state != State::open && state != State::listening) return failure(EINVAL);
    if (::listen(socket.get(), wire.read<uint16_t>()) != 0) return failure(errno);
    state = State::listening;
    return "";
}

TcpSocket::Answer TcpSocket::accept(Term caller, WireReader& wire) {
    if (state != State::listening) return failure(EINVAL);
    const Pending acceptor = acceptors_.emplace_back(begin(caller, wire.read<int32_t>()));
    if (acceptors_.size() == 1) accept_waiting();
    if (!acceptors_.empty()) {
        acceptors_.back().monitor = monitor(caller);
        wake_at(acceptor.deadline);
    }
    return acceptor.receipt();
}

void TcpSocket::accept_waiting() {
    while (!acceptors_.empty()) {
        Descriptor connection(accept4(socket.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
        const int error = connection ? 0 : errno;
        if (error == EAGAIN || error == EINTR || error == ECONNABORTED) return;
        const Pending acceptor = acceptors_.front();
        acceptors_.erase(acceptors_.begin());
        if (error != 0)
            fail(acceptor, posix_atom(error));
        else
            hand_over_connection(acceptor, std::move(connection));
    }
}

void TcpSocket::hand_over_connection(const Pending& acceptor, Descriptor connection) {
    const auto accepted = std::make_shared<TcpSocket>(runtime(), name());
    const Guard guard(*accepted);
    if (!accepted->enter(acceptor.caller)) return fail(acceptor, atom::system_limit);
    accepted->link(acceptor.caller);
    accepted->socket.reset(std::move(connection));
    accepted->family = family;
    accepted->state = State::connected;
    accepted->options = options;
    accepted->options.active = passive;  // prim_inet makes it active, once the caller knows of it
    accepted->options.active_count = 0;
    Heap heap;
    complete(acceptor, heap, heap.make_tuple(atom::ok, accepted->id()));
}

void TcpSocket::on_down(Term ref) {
    std::erase_if(acceptors_, [ref](const Pending& acceptor) { return acceptor.monitor == ref; });
}

TcpSocket::Answer TcpSocket::connect(Term caller, WireReader& wire) {
    if (state != State::open) return failure(state == State::connected ? EISCONN : EINVAL);
    const Pending connector = begin(caller, wire.read<int32_t>());
    const auto peer = Address::read(wire, family);
    if (!peer) return failure(errno);
    if (::connect(socket.get(), &peer->generic, peer->size) != 0 && errno != EINPROGRESS)
        return failure(errno);
    state = State::connecting;
    connector_ = connector;
    if (const auto result = connect_result(socket.get()))
        finish_connecting(*result);
    else
        wake_at(connector.deadline);
    return connector.receipt();
}

void TcpSocket::finish_connecting(int error) {
    state = error == 0 ? State::connected : State::open;
    if (error != 0) return fail(connector_, posix_atom(error));
    Heap heap;
    if (const auto connector = std::exchange(connector_, std::nullopt)) complete(*connector, heap, atom::ok);
}

void TcpSocket::on_event(int /*descriptor*/, Readiness ready) {
    const bool expected_input = wants_input();
    if (state == State::listening) {
        accept_waiting();
    } else if (state == State::connecting) {
        if (const auto result = connect_result(socket.get())) finish_connecting(*result);
    } else if (state == State::connected && !is_ignored()) {
        if (ready.readable) pump_input(reads_per_event);
        if (ready.writable && socket.interest().writable) pump_output();
    }
    if (ready.readable && !expected_input) watch({.writable = socket.interest().writable});
    update_watch();
}

// Interest in input is withdrawn only when input comes unwanted. So a loop of {active, once} or of recv
// usually makes no call to the poller.
void TcpSocket::update_watch() {
    watch({.readable = wants_input() || socket.interest().readable,
           .writable = state == State::connecting || !output_.queue.empty() || transfer_.has_value()});
}

void TcpSocket::on_options() {
    if (options.active != passive && state == State::closed && family != AF_UNSPEC) report_end(Term::none());
    pump_input(0);
    update_watch();
}

void TcpSocket::on_deadline(Nanoseconds now) {
    expire(receiver_, now);
    expire(connector_, now);
    std::erase_if(acceptors_, [&](const Pending& acceptor) {
        std::optional waiting = acceptor;
        expire(waiting, now);
        return !waiting;
    });
    if (send_deadline_ > now) return wake_at(send_deadline_);
    release_sender("timeout"_atom);
    if (options.send_timeout_close || !is_open()) disconnect();
}

void TcpSocket::report_end(Term error, Term exit_reason) {
    if (!error.is_none()) notify("tcp_error"_atom, error);
    if (!std::exchange(end_reported_, true)) notify("tcp_closed"_atom);
    if (options.exit_on_close) close_unlinked(exit_reason);
}

void TcpSocket::disconnect() {
    socket.reset();
    state = State::closed;
    input_.remove(input_.bytes().size());
    output_.queue.clear();
    fail(receiver_, "closed"_atom);
    end_transfer("closed"_atom);
    release_sender("closed"_atom);
    on_drained();
}

void TcpSocket::on_close() {
    for (const Pending& acceptor : std::exchange(acceptors_, {})) fail(acceptor, "closed"_atom);
    fail(connector_, "closed"_atom);
    if (output_.queue.empty() || aborts_on_close(socket.get())) return disconnect();
    fail(receiver_, "closed"_atom);
    end_transfer("closed"_atom);
    release_sender("closed"_atom);
    wake_at(send_deadline_ = runtime().now() + max_linger);
    update_watch();
}

std::shared_ptr<Port> make_tcp_port(Runtime& runtime, const std::string& command,
                                    const PortSettings& /*settings*/) {
    return std::make_shared<TcpSocket>(runtime, command);
}

}  // namespace purlin::stdlib
