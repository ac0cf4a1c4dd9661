#include "vm/scheduler/time_slice.hpp"

#include "vm/interpreter/rest.hpp"
#include "vm/process/current_work.hpp"
#include "vm/process/error_report.hpp"
#include "vm/process/exit.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/heap_limit.hpp"
#include "vm/process/long_natives.hpp"
#include "vm/process/observer.hpp"
#include "vm/process/runtime.hpp"
#include "vm/process/signal_handling.hpp"
#include "vm/process/verification.hpp"
#include "vm/term/literal.hpp"

namespace purlin::vm {
namespace {

enum class Step : uint8_t { again, wait, yield, exit };

void end_native(Process& self, Result result) {
    finish_native(self, result);
    self.newest_literals = LiteralArea::newest();
    if (self.state.is_in_native()) return;
    for (const Task& task : std::exchange(self.extras().postponed, {})) task(&self);
}

Step continue_native(Process& self) {
    ProcessExtras& extras = self.extras();
    if (self.state.activity() == Activity::yielded) {
        if (self.memory.budget.left + self.memory.budget.withheld <= 0) return Step::yield;
        end_native(self, resume_fiber(self));
        return Step::again;
    }
    if (extras.blocking_work) start_blocking_work(self);
    if (!extras.finish) return Step::wait;
    self.state.end_native();
    self.memory.off_scheduler = false;
    const Callback<Result(Process&)> finish = std::exchange(extras.finish, {});
    end_native(self, guard_memory([&] { return finish(self); }));
    return Step::again;
}

void verify(Process& self) {
    verify_process(self);
    constexpr unsigned collections_per_sweep = 4096;  // of all tables, which takes much longer
    thread_local unsigned collections = 0;
    if (++collections % collections_per_sweep == 0) self.runtime().verify_services();
}

/// Stops the code again after a few calls, and after more of them if its heap is slow to collect.
void stress_collector(Process& self, int64_t interval) {
    constexpr size_t words_per_reduction = 8;
    self.collect({.major = self.memory.minor_collections() >= 3});
    if (checks_invariants) verify(self);
    const size_t words = self.memory.young_words() + self.memory.old_words() + self.stack.words().size();
    ReductionBudget& budget = self.memory.budget;
    budget.restore();
    budget.withheld =
        std::max<int64_t>(0, budget.left - interval - static_cast<int64_t>(words / words_per_reduction));
    budget.left -= budget.withheld;
}

Step run_code(Process& self) {
    if (self.memory.wants_collection() || is_heap_limit_due(self)) {
        self.collect();
        if (self.is_doomed()) return Step::again;
    }
    self.memory.budget.restore();
    if (self.memory.budget.left <= 0) return Step::yield;
    if (const unsigned interval = self.runtime().options().gc_stress) [[unlikely]]
        stress_collector(self, interval);
    if (self.is_doomed()) [[unlikely]]
        return Step::again;
    leave_rest(self);
    self.newest_literals = LiteralArea::newest();
    return Step::again;
}

Step step(Process& self) {
    if (self.inbox.head.load(std::memory_order_relaxed)) handle_signals(self);
    const ProcessExtras* extras = self.extras_if_any();
    if (self.is_doomed()) [[unlikely]]
        return Step::exit;
    // A suspended process first ends the native on its fiber, which is tied to this thread.
    if (extras && extras->suspensions != 0 && self.state.activity() != Activity::yielded) [[unlikely]]
        return Step::wait;
    switch (self.state.activity()) {
        case Activity::receiving:
        case Activity::hibernating:
            if (!self.mailbox.has_unseen() && !self.state.has_timed_out()) return Step::wait;
            self.state.wake();
            [[fallthrough]];
        case Activity::ready: return run_code(self);
        case Activity::awaiting:
        case Activity::blocking:
        case Activity::yielded: return continue_native(self);
        case Activity::exiting: break;
    }
    broken_invariant("that a process never runs after its exit", __FILE_NAME__, __LINE__);
}

/// False if a signal has arrived meanwhile.
bool fall_asleep(Process& self, bool has_run) {
    const SpinGuard guard(self.inbox.lock);
    if (has_run) self.inbox.is_long_asleep = false;
    self.inbox.scheduled = self.inbox.head.load(std::memory_order_relaxed) != nullptr;
    return !self.inbox.scheduled;
}

}  // namespace

int64_t reductions_due(const Process& self) {
    constexpr int64_t low_priority_share = 8;
    return self.priority == Priority::low ? slice_reductions / low_priority_share : slice_reductions;
}

SliceEnd run_time_slice(Process& self, Term* registers, int64_t granted) {
    self.begin_slice(registers, granted);
    const Working working({&self});
    auto& observer = self.runtime().service<Observer>();
    const Nanoseconds observed_since = observer.begin();
    const Code& first = *self.resume_at;
    if (observed_since != 0) [[unlikely]]
        observer.slice_began(self);
    if (is_traced(self)) [[unlikely]]
        self.extras().tracer->on_schedule(self, true);
    Step next = Step::again;
    while (next == Step::again) {
        try {
            next = step(self);
        } catch (const std::bad_alloc&) {
            report_lack_of_memory(self);
            self.doom(atom::system_limit);
        }
    }
    const uint64_t used = self.end_slice();
    if (observed_since != 0) [[unlikely]]
        observer.slice_ended(self, first, observed_since, next == Step::yield);
    if (is_traced(self) && next != Step::exit) [[unlikely]]
        self.extras().tracer->on_schedule(self, false);
    if (next == Step::exit) finish_exit(self);
    return {used, next == Step::yield || (next == Step::wait && !fall_asleep(self, used != 0))};
}

}  // namespace purlin::vm
