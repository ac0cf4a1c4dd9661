#include "vm/process/long_natives.hpp"

#include "vm/process/extras.hpp"
#include "vm/process/process_table.hpp"
#include "vm/runtime.hpp"
#include "vm/scheduler/blocking_pool.hpp"
#include "vm/term/comparing_as.hpp"

namespace purlin::vm {

Result run_blocking(Process& self, Callback<Result()> work) {
    if (self.memory.off_scheduler) return work();
    self.extras().blocking_work = std::move(work);
    self.activity = Process::Activity::blocking;
    return suspended();
}

void start_blocking_work(Process& self) {
    self.memory.off_scheduler = true;
    self.runtime().blocking_pool().submit([&self, work = std::exchange(self.extras().blocking_work, {})] {
        const ComparingAs node(self.runtime());
        const Result result = guard_memory(work);
        self.runtime().deliver(self.pid(), make_task([&self, result](Process* alive) {
                                   if (alive)
                                       self.extras().finish = [result](Process&) { return result; };
                                   else if (self.extras().is_abandoned.exchange(true))
                                       self.runtime().processes().recycle(self);
                               }));
    });
}

Result run_yielding(Process& self, Callback<Result()> work) {
    if (self.on_fiber || self.memory.off_scheduler) return work();
    self.extras().fiber = std::make_unique<Fiber>(
        [&self, work = std::move(work)] { self.extras().fiber_result = guard_memory(work); });
    return resume_fiber(self);
}

Result resume_fiber(Process& self) {
    ProcessExtras& extras = self.extras();
    self.activity = Process::Activity::ready;
    self.on_fiber = true;
    const bool is_done = extras.fiber->resume();
    self.on_fiber = false;
    if (!is_done) {
        self.activity = Process::Activity::yielded;
        return suspended();
    }
    extras.fiber.reset();
    return extras.fiber_result;
}

void Process::yield_fiber() { extras().fiber->yield(); }

}  // namespace purlin::vm
