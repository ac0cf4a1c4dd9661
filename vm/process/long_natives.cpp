#include "vm/process/long_natives.hpp"

#include "vm/process/current_work.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/node_identity.hpp"
#include "vm/world/blocking_pool.hpp"

namespace purlin::vm {

static Result run_on_pool(Process& self, WorkKind kind, Callback<Result()> work) {
    if (self.memory.off_scheduler) return work();
    self.extras().blocking_work = std::move(work);
    self.extras().blocking_kind = kind;
    self.state.block();
    return suspended();
}

Result run_blocking(Process& self, Callback<Result()> work) {
    return run_on_pool(self, WorkKind::waiting, std::move(work));
}

Result run_computing(Process& self, Callback<Result()> work) {
    return run_on_pool(self, WorkKind::computing, std::move(work));
}

void start_blocking_work(Process& self) {
    self.memory.off_scheduler = true;
    auto job = [&self, work = std::exchange(self.extras().blocking_work, {})] {
        const WorkingFor node(self.runtime().identity());
        const Working working({&self});
        const Result result = guard_memory(work);
        self.runtime().deliver(self.pid(), make_task([&self, result](Process* alive) {
                                   if (alive)
                                       self.extras().finish = [result](Process&) { return result; };
                                   else if (self.extras().is_abandoned.exchange(true))
                                       self.runtime().processes().recycle(self);
                               }));
    };
    self.runtime().blocking_pool().submit(self.extras().blocking_kind, std::move(job));
}

Result run_yielding(Process& self, Callback<Result()> work) {
    if (self.state.is_on_fiber() || self.memory.off_scheduler) return work();
    self.extras().fiber = std::make_unique<Fiber>(
        [&self, work = std::move(work)] { self.extras().fiber_result = guard_memory(work); });
    return resume_fiber(self);
}

Result resume_fiber(Process& self) {
    ProcessExtras& extras = self.extras();
    self.state.enter_fiber();
    const bool is_done = extras.fiber->resume();
    self.state.leave_fiber(/*has_yielded=*/!is_done);
    if (!is_done) return suspended();
    extras.fiber.reset();
    return extras.fiber_result;
}

void Process::yield_fiber() { extras().fiber->yield(); }

}  // namespace purlin::vm
