#pragma once

#include "stdlib/socket/endpoint.hpp"

namespace purlin::stdlib::sockets {

/// One attempt to read, write, accept or connect, made under the socket's lock. Those who must wait are
/// served in order, so that the pieces of one's data are never mixed with another's.
///
/// Unless it is kept, the turn passes to the next waiter when the attempt ends.
class Turn {
public:
    /// `handle` is the reference for a select message, or `zero` from a reader that will not wait.
    Turn(vm::Process& self, Endpoint& socket, Role role, vm::Term handle);
    ~Turn();
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;

    /// What the native answers if the caller cannot try now. It then has a place in the line, if it can wait.
    std::optional<vm::Result> refusal();
    bool can_wait() const { return handle_.is_ref(); }
    /// Whether an earlier attempt has left the caller with the turn.
    bool is_resumed() const;

    /// Keeps the turn for another attempt that follows at once.
    void keep();
    /// Keeps the turn, and has a select message sent when the socket is ready. Gives `select`, or if the
    /// caller will not wait what tells it so.
    vm::Term wait();
    /// Gives {error, Reason}, and aborts the other waiters, who would fare no better.
    vm::Term fail(vm::Term reason);

private:
    vm::Term timeout() const;

    vm::Process& self_;
    Endpoint& socket_;
    WaitingLine& line_;
    Role role_;
    vm::Term handle_;
    bool is_kept_ = false;
};

/// The exception for a call that comes out of order.
vm::Result raise_invalid_state(vm::Process& self);

inline bool would_block(int error) { return error == EAGAIN || error == EINTR; }

}  // namespace purlin::stdlib::sockets
