#include "vm/process/process_table.hpp"

#include <algorithm>

#include "vm/process/runtime.hpp"
#include "vm/term/identifier.hpp"

namespace purlin::vm {

ProcessTable::ProcessTable(Runtime& runtime, size_t limit)
    : runtime_(runtime),
      limit_(std::min<size_t>(limit, pid_number_limit / 2)),
      slots_(std::bit_ceil(limit_)) {}

ProcessTable::~ProcessTable() { clear(); }

Process* ProcessTable::create() {
    Process* process = nullptr;
    {
        const SpinGuard guard(lock_);
        if (count() == limit_) return nullptr;
        process =
            unused_ ? std::exchange(unused_, unused_->next_in_queue_) : &storage_.emplace_back(runtime_);
        count_.store(count() + 1, std::memory_order_relaxed);
        Term pid;
        do pid = Term::local_pid(next_number_++ % pid_number_limit);
        while (slot_of(pid).load(std::memory_order_relaxed));
        process->begin_life(pid);
        slot_of(pid).store(process, std::memory_order_release);
    }
    const SpinGuard guard(process->inbox.lock);
    process->inbox.owner = process->pid();
    process->inbox.scheduled = true;
    process->inbox.is_system = false;
    return process;
}

void ProcessTable::remove(Process& process) {
    PURLIN_ASSERT(process.state.activity() == Activity::exiting && slot_of(process.pid()) == &process);
    const SpinGuard guard(lock_);
    slot_of(process.pid()).store(nullptr, std::memory_order_relaxed);
    count_.store(count() - 1, std::memory_order_relaxed);
}

void ProcessTable::recycle(Process& process) {
    process.end_life();
    const SpinGuard guard(lock_);
    process.next_in_queue_ = std::exchange(unused_, &process);
}

bool ProcessTable::deliver(Term pid, SignalPtr& signal) {
    Process* woken = nullptr;
    const bool is_delivered = with_inbox(pid, [&](Process& process) {
        Process::Inbox& inbox = process.inbox;
        // A demonitor can wait for the next signal: its monitor has woken the process, so few pile up.
        if (!inbox.scheduled && signal->kind != SignalKind::demonitor) {
            inbox.scheduled = true;
            woken = &process;
        }
        Signal* added = signal.release();
        added->next = nullptr;
        if (inbox.tail)
            inbox.tail->next = added;
        else
            inbox.head.store(added, std::memory_order_relaxed);
        inbox.tail = added;
    });
    if (woken) runtime_.dispatcher->enqueue(*woken);
    return is_delivered;
}

std::vector<Term> ProcessTable::pids() const {
    std::vector<Term> pids;
    {
        const SpinGuard guard(lock_);
        pids.reserve(count());
        for (const Process& process : storage_) {
            if (slot_of(process.pid()).load(std::memory_order_relaxed) == &process)
                pids.push_back(process.pid());
        }
    }
    std::ranges::sort(pids, {}, &Term::raw);
    return pids;
}

void ProcessTable::clear() {
    // What is freed may send signals, so every inbox closes first.
    for (Process& process : storage_) {
        const SpinGuard guard(process.inbox.lock);
        process.inbox.owner = Term::none();
        slot_of(process.pid()) = nullptr;
    }
    for (Process& process : storage_) {
        for (Signal* signal = process.inbox.head.exchange(nullptr); signal;)
            SignalDeleter()(std::exchange(signal, signal->next));
        process.end_life();
    }
}

}  // namespace purlin::vm
