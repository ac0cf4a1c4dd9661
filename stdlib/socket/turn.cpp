#include "stdlib/socket/turn.hpp"

#include <algorithm>

namespace purlin::stdlib::sockets {
using namespace vm;

Turn::Turn(Process& self, Endpoint& socket, Role role, Term handle)
    : self_(self), socket_(socket), line_(socket.line(role)), role_(role), handle_(handle) {}

Turn::~Turn() {
    if (!is_kept_ && is_resumed()) socket_.leave(line_, line_.waiters.begin());
}

bool Turn::is_resumed() const { return line_.count(role_) != 0 && line_.waiters.front().pid == self_.pid(); }

std::optional<Result> Turn::refusal() {
    if (!can_wait() && (handle_ != "zero"_atom || role_ != Role::reader)) return badarg();
    if (line_.waiters.empty() || is_resumed()) return std::nullopt;
    if (line_.role != role_) return make_error(self_.heap(), invalid(self_.heap(), "state"_atom));
    if (role_ == Role::connector) return make_error(self_.heap(), "already"_atom);
    if (std::ranges::find(line_.waiters, self_.pid(), &WaitingLine::Waiter::pid) != line_.waiters.end())
        return raise_invalid_state(self_);
    if (!can_wait()) return timeout();
    socket_.enqueue(self_, role_, handle_);
    return "select"_atom;
}

void Turn::keep() {
    is_kept_ = true;
    if (is_resumed())
        line_.waiters.front().handle = OwnedTerm(handle_);
    else
        socket_.enqueue(self_, role_, handle_);
}

Term Turn::wait() {
    is_kept_ = true;
    if (!can_wait()) return timeout();
    keep();
    socket_.arm(line_);
    return "select"_atom;
}

Term Turn::fail(Term reason) {
    if (is_resumed()) line_.waiters.pop_front();
    socket_.abort(line_, reason);
    return make_error(self_.heap(), reason);
}

Term Turn::timeout() const {
    return self_.runtime().has(Feature::socket_read_timeouts) ? "timeout"_atom : atom::ok;
}

Result raise_invalid_state(Process& self) {
    return self.raise(atom::error, invalid(self.heap(), "state"_atom));
}

}  // namespace purlin::stdlib::sockets
