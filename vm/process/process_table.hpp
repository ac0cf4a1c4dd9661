#pragma once

#include <vector>

#include "vm/process/process_store.hpp"
#include "vm/support/lazy_array.hpp"

namespace purlin::vm {

/// A runtime's processes, by pid. Safe to use from any thread.
///
/// A sender may lock the Inbox of a Process that it found in a slot, and only then check that it still has
/// the pid that it wants; ProcessStore makes that safe.
class ProcessTable {
public:
    ProcessTable(Runtime& runtime, size_t limit);
    ~ProcessTable();

    /// A process with a new pid, which takes signals and counts as scheduled; null at the limit.
    Process* create();
    /// Frees the pid of a process whose inbox is closed.
    void remove(Process& process);
    /// Takes back a removed process.
    void recycle(Process& process);

    /// False, leaving `signal` alone, if there is no such process.
    bool deliver(Term pid, SignalPtr& signal);
    /// Calls `visit` with the inbox locked, which is all of the process that it may touch. False if there
    /// is no such process.
    template <typename Visit>
    bool with_inbox(Term pid, Visit&& visit) const {
        Process* process = slot_of(pid).load(std::memory_order_acquire);
        if (!process) return false;
        const SpinGuard guard(process->inbox.lock);
        if (process->inbox.owner != pid) return false;
        visit(*process);
        return true;
    }
    bool is_alive(Term pid) const {
        return with_inbox(pid, [](Process&) {});
    }
    /// In the order of their numbers.
    std::vector<Term> pids() const;
    size_t count() const { return std::min(limit_, count_.load(std::memory_order_relaxed)); }
    size_t limit() const { return limit_; }
    ProcessStore& store() { return store_; }

    /// Frees every process without running it. The schedulers have stopped.
    void clear();

private:
    std::atomic<Process*>& slot_of(Term pid) const { return slots_[pid.payload() & (slots_.size() - 1)]; }

    Runtime& runtime_;
    size_t limit_;
    LazyArray<std::atomic<Process*>> slots_;

    ProcessStore store_;

    alignas(64) std::atomic<size_t> count_ = 0;
    std::atomic<uint64_t> next_number_ = 0;
};

}  // namespace purlin::vm
