#pragma once

#include <array>
#include <vector>

#include "vm/process/process.hpp"

namespace purlin::vm {

/// Runnable processes, by priority. It links them, so the process limit bounds it. Safe from any thread.
class RunQueue {
public:
    void push(Process& process) {
        const SpinGuard guard(lock_);
        append(process);
    }
    /// For a process that has just had a time slice. Taking turns every few microseconds would keep emptying
    /// the processor's caches. So while all that wait have long been computing, each has several slices in a
    /// row, and a round still takes only milliseconds.
    void push_after_slice(Process& process, bool was_full) {
        constexpr size_t slices_per_round = 256;
        constexpr size_t longest_turn = 64;
        process.full_slices_ = was_full ? std::min<uint8_t>(process.full_slices_ + 1, long_computing) : 0;
        const SpinGuard guard(lock_);
        if (!is_computing(process) || computing_ != size() || size() == 0 || ++turn_length_ >= longest_turn ||
            turn_length_ * size() >= slices_per_round) {
            turn_length_ = 0;
            append(process);
            return;
        }
        Lane& lane = lane_of(process);
        if (!lane.first) lane.last = &process;
        process.next_in_queue_ = std::exchange(lane.first, &process);
        count(process, 1);
    }
    /// For a process that has waited, and that the caller is about to push.
    static void note_wait(Process& process) { process.full_slices_ = 0; }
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

    static constexpr uint8_t long_computing = 32;
    static bool is_computing(const Process& process) { return process.full_slices_ == long_computing; }

    /// Low shares normal's lane, and gets shorter time slices.
    Lane& lane_of(const Process& process) {
        return lanes_[static_cast<size_t>(std::min(process.priority, Priority::normal))];
    }
    void count(const Process& process, int change) {
        size_.store(size() + static_cast<size_t>(change), std::memory_order_relaxed);
        if (is_computing(process)) computing_ += static_cast<size_t>(change);
    }
    void append(Process& process) {
        Lane& lane = lane_of(process);
        process.next_in_queue_ = nullptr;
        (lane.first ? lane.last->next_in_queue_ : lane.first) = &process;
        lane.last = &process;
        count(process, 1);
    }
    void unlink(Lane& lane, Process* previous, const Process& process) {
        (previous ? previous->next_in_queue_ : lane.first) = process.next_in_queue_;
        if (lane.last == &process) lane.last = previous;
        count(process, -1);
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
    size_t computing_ = 0;
    size_t turn_length_ = 0;
    std::array<Lane, 3> lanes_;
};

}  // namespace purlin::vm
