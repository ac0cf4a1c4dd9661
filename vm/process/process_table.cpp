#include "vm/process/process_table.hpp"

#include <algorithm>

#include "vm/process/runtime.hpp"
#include "vm/term/identifier.hpp"

namespace purlin::vm {

ProcessTable::ProcessTable(Runtime& runtime, size_t limit)
    : runtime_(runtime),
      limit_(std::min<size_t>(limit, pid_number_limit / 2)),
      slots_(std::bit_ceil(limit_)),
      store_(runtime) {}

ProcessTable::~ProcessTable() { clear(); }

Process* ProcessTable::create() {
    Process* const process = &store_.take();
    if (count_.fetch_add(1, std::memory_order_acquire) >= limit_) {
        count_.fetch_sub(1, std::memory_order_relaxed);
        store_.give_back(*process);
        return nullptr;
    }
    for (;;) {
        process->begin_life(
            Term::local_pid(next_number_.fetch_add(1, std::memory_order_relaxed) % pid_number_limit));
        Process* vacant = nullptr;
        if (slot_of(process->pid()).compare_exchange_strong(vacant, process)) break;
    }
    const SpinGuard guard(process->inbox.lock);
    process->inbox.owner = process->pid();
    process->inbox.scheduled = true;
    process->inbox.is_system = false;
    return process;
}

void ProcessTable::remove(Process& process) {
    PURLIN_ASSERT(process.state.activity() == Activity::exiting && slot_of(process.pid()) == &process);
    slot_of(process.pid()).store(nullptr, std::memory_order_relaxed);
    count_.fetch_sub(1, std::memory_order_release);
}

void ProcessTable::recycle(Process& process) {
    process.end_life();
    store_.give_back(process);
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
    pids.reserve(count());
    store_.for_each([&](Process& process) {
        const SpinGuard guard(process.inbox.lock);
        if (process.inbox.owner.is_local_pid()) pids.push_back(process.inbox.owner);
    });
    std::ranges::sort(pids, {}, &Term::raw);
    return pids;
}

void ProcessTable::clear() {
    std::vector<std::reference_wrapper<Process>> all;
    store_.for_each([&](Process& process) { all.emplace_back(process); });
    // What is freed may send signals, so every inbox closes first.
    for (Process& process : all) {
        const SpinGuard guard(process.inbox.lock);
        process.inbox.owner = Term::none();
        slot_of(process.pid()) = nullptr;
    }
    for (Process& process : all) {
        for (Signal* signal = process.inbox.head.exchange(nullptr); signal;)
            SignalDeleter()(std::exchange(signal, signal->next));
        process.end_life();
    }
}

}  // namespace purlin::vm
