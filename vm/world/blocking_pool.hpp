#pragma once

#include "vm/support/callback.hpp"

namespace purlin::vm {

/// Runs calls that wait on the OS, away from the schedulers.
class BlockingPool {
public:
    /// How many jobs run at once.
    static constexpr size_t max_threads = 64;

    /// Counts of jobs.
    struct Load {
        size_t queued;
        size_t running;
    };

    virtual ~BlockingPool() = default;

    /// Safe to call from any thread. The queue has no bound, as each process or port has one job at a time.
    virtual void submit(Callback<void()> job) = 0;
    /// Safe to call from any thread.
    virtual Load load() = 0;
    /// Drops the jobs that have not begun, interrupts the others' system calls, and waits for them.
    virtual void stop() = 0;
};

}  // namespace purlin::vm
