#include "vm/support/timer_queue.hpp"

#include <algorithm>

namespace purlin::vm {
namespace {

constexpr size_t branching = 4;

struct OneShot final : Timer {
    explicit OneShot(Callback<void()> to_do) : action(std::move(to_do)) {}
    Callback<void()> expire() override {
        const std::unique_ptr<OneShot> self(this);
        return std::move(action);
    }
    Callback<void()> action;
};

}  // namespace

void TimerQueue::clear() {
    // An action's destructor may cancel other timers.
    while (!heap_.empty()) {
        Timer* timer = heap_.back().timer;
        remove_at(heap_.size() - 1);
        delete dynamic_cast<OneShot*>(timer);
    }
}

/// Puts `entry` where it belongs, starting from the hole at `position`.
void TimerQueue::settle(size_t position, Entry entry) {
    const auto before = [](const Entry& one, const Entry& other) {
        return std::pair(one.deadline, one.sequence) < std::pair(other.deadline, other.sequence);
    };
    const auto pull_from = [&](size_t other) {
        heap_[position] = heap_[other];
        heap_[position].timer->position = position;
        position = other;
    };
    while (position > 0 && before(entry, heap_[(position - 1) / branching]))
        pull_from((position - 1) / branching);
    for (size_t first = 0; (first = position * branching + 1) < heap_.size();) {
        const Entry* least =
            std::min_element(&heap_[first], heap_.data() + std::min(first + branching, heap_.size()), before);
        if (!before(*least, entry)) break;
        pull_from(static_cast<size_t>(least - heap_.data()));
    }
    heap_[position] = entry;
    entry.timer->position = position;
}

void TimerQueue::remove_at(size_t position) {
    heap_[position].timer->position = Timer::unarmed;
    const Entry last = heap_.back();
    heap_.pop_back();
    if (position < heap_.size()) settle(position, last);
    if (position == 0)
        next_deadline_.store(heap_.empty() ? never : heap_[0].deadline, std::memory_order_relaxed);
}

void TimerQueue::arm(Timer& timer, Nanoseconds deadline) {
    {
        const SpinGuard guard(lock_);
        if (timer.position != Timer::unarmed) remove_at(timer.position);
        heap_.emplace_back();
        settle(heap_.size() - 1, {deadline, sequence_++, &timer});
        if (timer.position != 0) return;
        next_deadline_ = deadline;
    }
    on_earlier_(deadline);
}

bool TimerQueue::cancel(Timer& timer) {
    const SpinGuard guard(lock_);
    if (timer.position == Timer::unarmed) return false;
    remove_at(timer.position);
    return true;
}

void TimerQueue::call_at(Nanoseconds deadline, Callback<void()> action) {
    arm(*new OneShot(std::move(action)), deadline);
}

void TimerQueue::fire_due(Nanoseconds now) {
    // One thread fires at a time, which keeps the order; and for a while only, so that processes run too.
    constexpr int max_batch = 1024;
    if (next_deadline() > now || firing_.exchange(true, std::memory_order_acquire)) return;
    for (int fired = 0; fired < max_batch; ++fired) {
        Callback<void()> action;
        {
            const SpinGuard guard(lock_);
            if (heap_.empty() || heap_[0].deadline > now) break;
            Timer* timer = heap_[0].timer;
            remove_at(0);
            action = timer->expire();
        }
        if (action) action();
    }
    firing_.store(false, std::memory_order_release);
}

}  // namespace purlin::vm
