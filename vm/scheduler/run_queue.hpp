#pragma once

#include <array>

#include "vm/process/process.hpp"

namespace purlin::vm {

/// Runnable processes, by priority. It links them, so the process limit bounds it. Safe from any thread.
class RunQueue {
public:
    void push(Process& process) {
        // Low shares normal's lane, and gets shorter time slices.
        Lane& lane = lanes_[static_cast<size_t>(std::min(process.priority, Priority::normal))];
        process.next_in_queue_ = nullptr;
        const SpinGuard guard(lock_);
        (lane.first ? lane.last->next_in_queue_ : lane.first) = &process;
        lane.last = &process;
        size_.store(size() + 1, std::memory_order_relaxed);
    }
    Process* pop() {
        return pop_if([](const Process&) { return true; });
    }
    /// The first process that may change threads.
    Process* steal() {
        return pop_if([](const Process& process) { return process.state.activity() != Activity::yielded; });
    }
    size_t size() const { return size_.load(std::memory_order_relaxed); }

private:
    struct Lane {
        Process* first = nullptr;
        Process* last = nullptr;
    };

    template <typename Test>
    Process* pop_if(Test test) {
        if (size() == 0) return nullptr;
        const SpinGuard guard(lock_);
        for (Lane& lane : lanes_) {
            for (Process *previous = nullptr, *process = lane.first; process;
                 previous = std::exchange(process, process->next_in_queue_)) {
                if (!test(*process)) continue;
                (previous ? previous->next_in_queue_ : lane.first) = process->next_in_queue_;
                if (lane.last == process) lane.last = previous;
                size_.store(size() - 1, std::memory_order_relaxed);
                return process;
            }
        }
        return nullptr;
    }

    SpinLock lock_;
    std::atomic<size_t> size_ = 0;
    std::array<Lane, 3> lanes_;
};

}  // namespace purlin::vm
