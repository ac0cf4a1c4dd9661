#pragma once

#include <atomic>
#include <vector>

#include "vm/support/callback.hpp"
#include "vm/support/clock.hpp"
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
};

/// Deadlines in order, on the monotonic clock. Schedulers fire them. Safe to call from any thread.
class TimerQueue {
public:
    /// `on_earlier` is told when the first deadline moves forward, so that a sleeper can wake.
    explicit TimerQueue(Callback<void(Nanoseconds)> on_earlier) : on_earlier_(std::move(on_earlier)) {}
    ~TimerQueue() { clear(); }

    /// Arms `timer`, or moves it if it is armed.
    void arm(Timer& timer, Nanoseconds deadline);
    /// False if the timer was not armed.
    bool cancel(Timer& timer);
    /// Runs `action` once at `deadline`. It cannot be cancelled, so let it hold a weak pointer.
    void call_at(Nanoseconds deadline, Callback<void()> action);

    Nanoseconds next_deadline() const { return next_deadline_.load(); }
    void fire_due(Nanoseconds now);
    /// Disarms everything, once no other thread uses the queue.
    void clear();

private:
    struct Entry {
        Nanoseconds deadline;
        uint64_t sequence;  // equal deadlines fire in the order of arming
        Timer* timer;
    };

    void remove_at(size_t position);
    void settle(size_t position, Entry entry);

    SpinLock lock_;
    std::atomic<bool> firing_ = false;
    std::vector<Entry> heap_;  // one entry for each living timer, so their owners bound it
    uint64_t sequence_ = 0;
    std::atomic<Nanoseconds> next_deadline_ = never;
    Callback<void(Nanoseconds)> on_earlier_;
};

}  // namespace purlin::vm
