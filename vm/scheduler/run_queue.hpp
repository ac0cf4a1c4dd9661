#pragma once

#include <array>
#include <vector>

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

    /// Whether processes are waiting behind others of a higher priority.
    bool has_outranked() {
        if (size() < 2) return false;
        const SpinGuard guard(lock_);
        return std::ranges::count_if(lanes_, [](const Lane& lane) { return lane.first != nullptr; }) > 1;
    }
    /// Takes those of them that have signals to handle.
    std::vector<Process*> take_outranked_with_signals() {
        std::vector<Process*> taken;
        const SpinGuard guard(lock_);
        bool is_outranked = false;
        for (Lane& lane : lanes_) {
            Process* previous = nullptr;
            for (Process* process = is_outranked ? lane.first : nullptr; process;
                 process = process->next_in_queue_) {
                if (process->inbox.head.load(std::memory_order_relaxed)) {
                    taken.push_back(process);
                    unlink(lane, previous, *process);
                } else {
                    previous = process;
                }
            }
            is_outranked = is_outranked || lane.first;
        }
        return taken;
    }

private:
    struct Lane {
        Process* first = nullptr;
        Process* last = nullptr;
    };

    void unlink(Lane& lane, Process* previous, const Process& process) {
        (previous ? previous->next_in_queue_ : lane.first) = process.next_in_queue_;
        if (lane.last == &process) lane.last = previous;
        size_.store(size() - 1, std::memory_order_relaxed);
    }

    template <typename Test>
    Process* pop_if(Test test) {
        if (size() == 0) return nullptr;
        const SpinGuard guard(lock_);
        for (Lane& lane : lanes_) {
            for (Process *previous = nullptr, *process = lane.first; process;
                 previous = std::exchange(process, process->next_in_queue_)) {
                if (!test(*process)) continue;
                unlink(lane, previous, *process);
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
