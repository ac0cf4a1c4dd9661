#pragma once

// Sequential tracing. A token, {Flags, Label, Serial, From, PreviousSerial}, travels with the messages,
// spawns and exits of whichever process holds it, and the system tracer hears of each step that its flags
// name.

#include "vm/process/extras.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::vm {

namespace token_flag {
inline constexpr int64_t send = 1, receive = 2, print = 4, timestamp = 8, strict_monotonic_timestamp = 16,
                         monotonic_timestamp = 32;
}

/// A view of a token's tuple.
struct TraceToken {
    /// Whether a term from outside has the right shape.
    static bool is_valid(Term term);
    /// The process's token, or a blank one.
    static TraceToken of(const Process& self);
    void store_in(Process& self) const;

    int64_t flags;
    Term label;
    int64_t serial;
    Term from;
    int64_t previous;
};

struct SystemTracer final : Service {
    explicit SystemTracer(Runtime& /*runtime*/) {}
    std::atomic<Term> id = atom::false_;
    std::atomic<int64_t> events = 0;
};

/// None if the process holds no token.
inline Term token_of(const Process& self) {
    return self.extras_if_any() ? self.extras_if_any()->token.get() : Term::none();
}
inline bool has_token(const Process& self) { return !token_of(self).is_none(); }

/// Counts and reports a step of a process that has a token. `event` is send or print.
void note_step(Process& self, Term event, Term to, Term message);
/// Gives the token that goes with `message`, or none. It lasts until the process's token next changes.
inline Term pass_token(Process& self, Term to, Term message) {
    if (!has_token(self)) [[likely]]
        return Term::none();
    note_step(self, "send"_atom, to, message);
    return token_of(self);
}
/// Makes `token` the process's own, as it receives `message`.
void take_token(Process& self, Term token, Term message);

/// How a spawn is shown to the tracer: as a request to the child, and its reply.
struct TracedSpawn {
    Term request(Heap& heap) const;
    Term reply(Heap& heap, Term child) const;
    /// Hands `token` to a child that has yet to run, and gives the one that goes with its reply.
    Term hand_over(Process& child, Term token) const;

    Term ref, parent, leader, module, function, arguments, options;
    Term tag = "spawn_reply"_atom;
};

/// For a spawn whose reply is no message: the parent hears it, and keeps its token.
void note_spawn_reply(Process& parent, Term token, Term reply);

/// Takes the token from every process, and from the messages that they have yet to receive.
void reset_tokens(Runtime& runtime);

}  // namespace purlin::vm
