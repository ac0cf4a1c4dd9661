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

/// Watches descriptors. It has no thread: an idle scheduler sleeps in it, so a process that an event wakes
/// runs on the thread that saw the event. Safe to call from any thread.
class Poller {
public:
    virtual ~Poller() = default;

    /// Sets what to watch `descriptor` for. False if it cannot be polled, as a regular file cannot.
    virtual bool watch(int descriptor, Readiness interest, std::shared_ptr<PollListener> listener) = 0;
    /// Call before closing the descriptor.
    virtual void forget(int descriptor) = 0;

    // For schedulers, of which one at a time polls.

    /// Waits until an event, `interrupt` or `deadline`; a deadline of 0 only looks.
    virtual void wait(Nanoseconds deadline) = 0;
    /// Makes `descriptor` readable no later than `deadline`.
    virtual void set_alarm(Nanoseconds deadline) = 0;
    /// Tells the listeners what the last wait found.
    virtual void dispatch() = 0;
    virtual void interrupt() = 0;
    /// Readable whenever `wait` would return at once.
    virtual int descriptor() const = 0;
    /// Drops every listener.
    virtual void clear() = 0;
};

}  // namespace purlin::vm
