#pragma once

#include <memory>

#include "vm/support/callback.hpp"
#include "vm/term/packing.hpp"

namespace purlin::vm {

class Process;

/// What each kind uses of a signal's `from`, `ref` and `value`. Unused ones are none.
enum class SignalKind : uint8_t {
    message,          // value; from = a local sender, [] for a remote one, or none for the VM itself
    control_message,  // as message, but it is received before all ordinary ones
    alias_message,    // as message, and dropped unless ref is an active alias of the receiver
    link,             // from. A dead target answers with link_exit, reason noproc.
    unlink,           // from, ref = an integer that the acknowledgement repeats
    unlink_ack,       // from, ref
    link_exit,        // from, value = reason. Ignored unless the receiver is linked to `from`.
    exit,             // from, value = reason: exit/2; ref = the alias that it was sent to, if any
    monitor,  // from, ref; value = the name if it was made by name. A dead target answers with down, noproc.
    demonitor,     // from, ref
    down,          // ref, value = reason; from = the pid, port or name that was monitored
    group_leader,  // from, value = the new leader
    task,          // runs C++ code as the receiver; see make_task
};

struct Signal;
struct SignalDeleter {
    void operator()(Signal* signal) const;
};
using SignalPtr = std::unique_ptr<Signal, SignalDeleter>;

/// One asynchronous signal. Its terms are packed behind it, so it is one allocation that any thread may hold.
struct Signal {
    /// Copies the terms. `Literals::share` is only for a signal that goes straight to a local process.
    static SignalPtr make(SignalKind kind, Term from, Term ref, Term value,
                          Literals literals = Literals::copy);
    static SignalPtr message(Term value, Term from = Term::none()) {
        return make(SignalKind::message, from, Term::none(), value);
    }
    /// `token` is a sequential trace token, or none.
    static SignalPtr with_token(SignalPtr signal, Term token) {
        if (!token.is_none()) [[unlikely]]
            signal->token = OwnedTerm(token);
        return signal;
    }

    std::span<Term> block() { return {reinterpret_cast<Term*>(this + 1), words}; }

    Signal* next = nullptr;
    Handle* handles = nullptr;
    Term from = Term::none();
    Term ref = Term::none();
    Term value = Term::none();
    OwnedTerm token;
    uint32_t words = 0;
    SignalKind kind = SignalKind::message;
    bool in_heap = false;      // a message that its receiver has looked at: `value` is now in that heap
    bool is_priority = false;  // as its sender asks; only an alias that allows it grants that
};

/// Runs on a scheduler, in order with the sender's other signals, while the target is at rest. It may read
/// the target but not allocate on its heap. If the target is dead, it gets null instead, on any thread.
using Task = Callback<void(Process* target)>;
SignalPtr make_task(Task task);
void run_task(Signal& signal, Process* target);

}  // namespace purlin::vm
