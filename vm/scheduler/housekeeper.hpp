#pragma once

#include <atomic>
#include <cstddef>

#include "vm/support/clock.hpp"

namespace purlin::vm {

class Runtime;
class SchedulerPool;

/// Gives memory back, once a second: it shrinks the heaps of processes that have slept that long, and returns
/// what is free to the OS. While memory grows fast it shrinks heaps ten times as often, so that what
/// has just fallen idle makes room for what is new. It stops soon after the node falls idle. Safe to use from
/// any thread.
class Housekeeper {
public:
    Housekeeper(Runtime& runtime, SchedulerPool& pool) : runtime_(runtime), pool_(pool) {}

    /// For each time slice.
    void note_work() {
        if (!has_seen_work_.load(std::memory_order_relaxed)) [[unlikely]]
            wake();
    }

private:
    void wake();
    void plan_round(Nanoseconds delay);
    void begin();
    void finish(Nanoseconds began);
    void end_second();

    Runtime& runtime_;
    SchedulerPool& pool_;
    std::atomic<bool> has_seen_work_ = false;
    std::atomic<bool> is_on_duty_ = false;
    // One round at a time uses these.
    unsigned idle_rounds_ = 0;
    unsigned rounds_since_giving_back_ = 0;
    uint64_t earlier_reductions_ = 0;
    Nanoseconds second_ends_at_ = 0;
    size_t bytes_at_last_round_ = 0;
};

}  // namespace purlin::vm
