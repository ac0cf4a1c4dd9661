#pragma once

#include <cstdint>

#include "vm/support/callback.hpp"

namespace purlin::vm {

/// Each kind has threads of its own, so that none waits behind another.
enum class WorkKind : uint8_t {
    waiting,    // for the OS
    computing,  // for which more threads than cores would gain nothing
    upkeep,     // the VM's own
};

/// Runs long calls away from the schedulers.
class BlockingPool {
public:
    /// How many jobs of one kind run at once, unless `limit` says otherwise.
    static constexpr size_t max_threads = 64;

    /// Counts of jobs.
    struct Load {
        size_t queued;
        size_t running;
    };

    virtual ~BlockingPool() = default;

    /// Before the first job of that kind.
    virtual void limit(WorkKind /*kind*/, size_t /*threads*/) {}
    /// Safe to call from any thread. The queue has no bound, as each process or port has one job at a time.
    virtual void submit(WorkKind kind, Callback<void()> job) = 0;
    void submit(Callback<void()> job) { submit(WorkKind::waiting, std::move(job)); }
    /// Safe to call from any thread.
    virtual Load load(WorkKind kind) = 0;
    /// Drops the jobs that have not begun, interrupts the others' system calls, and waits for them.
    virtual void stop() = 0;
};

}  // namespace purlin::vm
