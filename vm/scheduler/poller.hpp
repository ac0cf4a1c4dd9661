#pragma once

#include <cstdint>
#include <memory>

#include "vm/support/clock.hpp"

namespace purlin::vm {

/// Readiness of a descriptor. A hang-up or an error counts as both.
struct Readiness {
    bool readable = false;
    bool writable = false;
    bool operator==(const Readiness&) const = default;
};

class PollListener {
public:
    virtual ~PollListener() = default;
    /// Runs on a scheduler thread, never on two at once, and must not block. It is called again for as long
    /// as the descriptor stays ready, and may be called once more after the interest has changed or ended.
    virtual void on_ready(int descriptor, Readiness ready) = 0;
};

/// Watches descriptors with epoll. It has no thread: an idle scheduler sleeps in it, so a process that an
/// event wakes runs on the thread that saw the event. Safe to call from any thread.
class Poller {
public:
    Poller();
    ~Poller();

    /// Sets what to watch `descriptor` for. False if it cannot be polled, as a regular file cannot.
    bool watch(int descriptor, Readiness interest, std::shared_ptr<PollListener> listener);
    /// Call before closing the descriptor.
    void forget(int descriptor);

    // For schedulers, of which one at a time polls.

    /// Waits until an event, `interrupt` or `deadline`; a deadline of 0 only looks.
    void wait(Nanoseconds deadline);
    /// Makes `descriptor` readable no later than `deadline`.
    void set_alarm(Nanoseconds deadline);
    /// Tells the listeners what the last wait found.
    void dispatch();
    void interrupt();
    /// Readable whenever `wait` would return at once.
    int descriptor() const;
    /// Drops every listener.
    void clear();

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace purlin::vm
