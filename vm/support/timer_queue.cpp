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
    for (Heap& heap : heaps_) {
        while (!heap.entries.empty()) {
            Timer* timer = heap.entries.back().timer;
            heap.remove_at(heap.entries.size() - 1);
            delete dynamic_cast<OneShot*>(timer);
        }
    }
}

/// Puts `entry` where it belongs, starting from the hole at `position`.
void TimerQueue::Heap::settle(size_t position, Entry entry) {
    const auto before = [](const Entry& one, const Entry& other) {
        return std::pair(one.deadline, one.sequence) < std::pair(other.deadline, other.sequence);
    };
    const auto pull_from = [&](size_t other) {
        entries[position] = entries[other];
        entries[position].timer->position = position;
        position = other;
    };
    while (position > 0 && before(entry, entries[(position - 1) / branching]))
        pull_from((position - 1) / branching);
    for (size_t first = 0; (first = position * branching + 1) < entries.size();) {
        const Entry* least = std::min_element(
            &entries[first], entries.data() + std::min(first + branching, entries.size()), before);
        if (!before(*least, entry)) break;
        pull_from(static_cast<size_t>(least - entries.data()));
    }
    entries[position] = entry;
    entry.timer->position = position;
}

void TimerQueue::Heap::remove_at(size_t position) {
    entries[position].timer->position = Timer::unarmed;
    const Entry last = entries.back();
    entries.pop_back();
    if (position < entries.size()) settle(position, last);
    constexpr size_t kept_capacity = 4096;
    if (entries.empty() && entries.capacity() > kept_capacity) entries = std::vector<Entry>();
    if (position == 0)
        first_deadline.store(entries.empty() ? never : entries[0].deadline, std::memory_order_relaxed);
}

void TimerQueue::arm(Timer& timer, Nanoseconds deadline) {
    if (timer.shard != heaps_.own_index()) cancel(timer);
    timer.shard = heaps_.own_index();
    {
        Heap& heap = heaps_.own();
        const SpinGuard guard(heap.lock);
        if (timer.position != Timer::unarmed) heap.remove_at(timer.position);
        heap.entries.emplace_back();
        heap.settle(heap.entries.size() - 1, {deadline, heap.sequence++, &timer});
        if (timer.position != 0) return;
        heap.first_deadline = deadline;
    }
    lower_bound_to(deadline);
    on_earlier_(deadline);
}

bool TimerQueue::cancel(Timer& timer) {
    if (timer.shard == Timer::unarmed) return false;
    Heap& heap = heaps_[timer.shard];
    const SpinGuard guard(heap.lock);
    if (timer.position == Timer::unarmed) return false;
    heap.remove_at(timer.position);
    return true;
}

void TimerQueue::lower_bound_to(Nanoseconds deadline) {
    for (Nanoseconds bound = bound_; deadline < bound && !bound_.compare_exchange_weak(bound, deadline);) {
    }
}

Nanoseconds TimerQueue::next_deadline() const {
    Nanoseconds next = never;
    for (const Heap& heap : heaps_) next = std::min(next, heap.first_deadline.load());
    return next;
}

void TimerQueue::call_at(Nanoseconds deadline, Callback<void()> action) {
    arm(*new OneShot(std::move(action)), deadline);
}

void TimerQueue::fire_due(Nanoseconds now) {
    // One thread fires at a time, which keeps the order; and for a while only, so that processes run too.
    constexpr int max_batch = 1024;
    if (bound_ > now || firing_.exchange(true, std::memory_order_acquire)) return;
    for (int fired = 0; fired < max_batch; ++fired) {
        Heap& heap =
            *std::ranges::min_element(heaps_, {}, [](const Heap& one) { return one.first_deadline.load(); });
        Callback<void()> action;
        {
            const SpinGuard guard(heap.lock);
            if (heap.entries.empty() || heap.entries[0].deadline > now) break;
            Timer* timer = heap.entries[0].timer;
            heap.remove_at(0);
            action = timer->expire();
        }
        if (action) action();
    }
    bound_ = never;  // first, so that a timer that is being armed either lowers it or is seen here
    lower_bound_to(next_deadline());
    firing_.store(false, std::memory_order_release);
}

}  // namespace purlin::vm
