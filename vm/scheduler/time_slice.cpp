#include "vm/scheduler/time_slice.hpp"

#include "vm/interpreter/rest.hpp"
#include "vm/process/error_report.hpp"
#include "vm/process/exit.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/long_natives.hpp"
#include "vm/process/observer.hpp"
#include "vm/process/signal_handling.hpp"
#include "vm/runtime.hpp"

namespace purlin::vm {
namespace {

using Activity = Process::Activity;

enum class Step : uint8_t { again, wait, yield, exit };

void end_native(Process& self, Result result) {
    finish_native(self, result);
    if (self.is_in_native()) return;
    for (const Task& task : std::exchange(self.extras().postponed, {})) task(&self);
}

Step continue_native(Process& self) {
    ProcessExtras& extras = self.extras();
    if (self.activity == Activity::yielded) {
        if (self.memory.budget.left + self.memory.budget.withheld <= 0) return Step::yield;
        end_native(self, resume_fiber(self));
        return Step::again;
    }
    if (extras.blocking_work) start_blocking_work(self);
    if (!extras.finish) return Step::wait;
    self.activity = Activity::ready;
    self.memory.off_scheduler = false;
    const Callback<Result(Process&)> finish = std::exchange(extras.finish, {});
    end_native(self, guard_memory([&] { return finish(self); }));
    return Step::again;
}

/// Stops the code again after a few calls, and after more of them if its heap is slow to collect.
void stress_collector(Process& self, int64_t interval) {
    constexpr size_t words_per_reduction = 8;
    self.collect({.major = self.memory.minor_collections() >= 3});
    const size_t words = self.memory.young_words() + self.memory.old_words() + self.stack.words().size();
    ReductionBudget& budget = self.memory.budget;
    budget.restore();
    budget.withheld =
        std::max<int64_t>(0, budget.left - interval - static_cast<int64_t>(words / words_per_reduction));
    budget.left -= budget.withheld;
}

Step run_code(Process& self) {
    if (self.memory.wants_collection()) {
        self.collect();
        if (self.is_doomed()) return Step::again;
    }
    self.memory.budget.restore();
    if (self.memory.budget.left <= 0) return Step::yield;
    if (const unsigned interval = self.runtime().options().gc_stress) [[unlikely]]
        stress_collector(self, interval);
    leave_rest(self);
    return Step::again;
}

Step step(Process& self) {
    if (self.inbox.head.load(std::memory_order_relaxed)) handle_signals(self);
    const ProcessExtras* extras = self.extras_if_any.get();
    if (self.is_doomed()) [[unlikely]] {
        const bool pool_has_it = self.memory.off_scheduler && !self.extras().finish;
        if (self.activity == Activity::blocking && !pool_has_it) self.activity = Activity::ready;
        return Step::exit;
    }
    if (extras && extras->suspensions != 0 && self.activity != Activity::yielded) [[unlikely]]
        return Step::wait;
    switch (self.activity) {
        case Activity::ready: break;
        case Activity::receiving:
        case Activity::hibernating:
            if (!self.mailbox.has_unseen() && !self.timed_out) return Step::wait;
            self.activity = Activity::ready;
            break;
        default: return continue_native(self);
    }
    return run_code(self);
}

/// False if a signal has arrived meanwhile.
bool fall_asleep(Process& self) {
    const SpinGuard guard(self.inbox.lock);
    self.inbox.scheduled = self.inbox.head.load(std::memory_order_relaxed) != nullptr;
    return !self.inbox.scheduled;
}

}  // namespace

SliceEnd run_time_slice(Process& self, Term* registers) {
    constexpr int64_t low_priority_share = 8;
    const int64_t granted =
        self.priority == Priority::low ? slice_reductions / low_priority_share : slice_reductions;
    self.x = registers;
    self.memory.budget = {granted, 0};
    self.slice_reductions = static_cast<int16_t>(granted);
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
    const uint64_t used = self.reductions_in_slice();
    self.reductions += used;
    if (observed_since != 0) [[unlikely]]
        observer.slice_ended(self, first, observed_since, next == Step::yield);
    if (is_traced(self) && next != Step::exit) [[unlikely]]
        self.extras().tracer->on_schedule(self, false);
    if (next == Step::exit) finish_exit(self);
    return {used, next == Step::yield || (next == Step::wait && !fall_asleep(self))};
}

}  // namespace purlin::vm
