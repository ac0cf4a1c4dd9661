#pragma once

#include "vm/process/process.hpp"
#include "vm/support/timer_queue.hpp"

namespace purlin::vm {

/// Times a `receive` out. A message that arrives in time leaves it armed, and it moves on to the current
/// deadline when it fires, so that a call with a timeout rarely touches the timer queue.
struct ReceiveTimer final : Timer {
    explicit ReceiveTimer(Process& self) : runtime(self.runtime()), pid(self.pid()) {}
    ~ReceiveTimer() override;
    Callback<void()> expire() override;

    Runtime& runtime;
    Term pid;
    Nanoseconds armed_for = never;
};

/// Sees that the process times out at the deadline in its RunState.
void watch_receive_deadline(Process& self);

}  // namespace purlin::vm
