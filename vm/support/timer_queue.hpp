#pragma once

#include <atomic>
#include <vector>

#include "vm/support/callback.hpp"
#include "vm/support/clock.hpp"
#include "vm/support/shards.hpp"
#include "vm/support/spin_lock.hpp"

namespace purlin::vm {

/// Something to do at a deadline. Its owner keeps it in place, and cancels it before destroying it.
struct Timer {
    static constexpr size_t unarmed = SIZE_MAX;

    virtual ~Timer() = default;
    /// Called with the queue locked, so it only gathers what is needed. What it returns runs unlocked on a
    /// scheduler thread, possibly after the timer is gone, and must not block.
    virtual Callback<void()> expire() = 0;

    size_t position = unarmed;
    size_t shard = unarmed;  // only its owner changes it, by arming
};

/// Deadlines in order, on the monotonic clock. Each scheduler arms timers in a heap of its own, and whichever
/// fires them merges the heaps. Safe to call from any thread.
class TimerQueue {
public:
    /// `on_earlier` is told when the first deadline may have moved forward, so that a sleeper can wake.
    explicit TimerQueue(Callback<void(Nanoseconds)> on_earlier, size_t schedulers = 0)
        : heaps_(schedulers), on_earlier_(std::move(on_earlier)) {}
    ~TimerQueue() { clear(); }

    /// Arms `timer`, or moves it if it is armed. Its owner calls this and `cancel` on one thread at a time.
    void arm(Timer& timer, Nanoseconds deadline);
    /// False if the timer was not armed.
    bool cancel(Timer& timer);
    /// Runs `action` once at `deadline`. It cannot be cancelled, so let it hold a weak pointer.
    void call_at(Nanoseconds deadline, Callback<void()> action);

    Nanoseconds next_deadline() const;
    void fire_due(Nanoseconds now);
    /// Disarms everything, once no other thread uses the queue.
    void clear();

private:
    struct Entry {
        Nanoseconds deadline;
        uint64_t sequence;  // equal deadlines fire in the order in which a thread armed them
        Timer* timer;
    };

    struct Heap {
        void remove_at(size_t position);
        void settle(size_t position, Entry entry);

        SpinLock lock;
        std::vector<Entry> entries;  // one for each living timer, so their owners bound it
        uint64_t sequence = 0;
        std::atomic<Nanoseconds> first_deadline = never;
    };

    void lower_bound_to(Nanoseconds deadline);

    Shards<Heap> heaps_;
    std::atomic<bool> firing_ = false;
    /// No timer is due before this, so that asking rarely reads the heaps.
    std::atomic<Nanoseconds> bound_ = never;
    Callback<void(Nanoseconds)> on_earlier_;
};

}  // namespace purlin::vm
