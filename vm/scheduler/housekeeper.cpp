#include "vm/scheduler/housekeeper.hpp"

#include "vm/process/extras.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/rounds.hpp"
#include "vm/scheduler/scheduler_pool.hpp"
#include "vm/support/free_memory.hpp"
#include "vm/support/timer_queue.hpp"

namespace purlin::vm {
namespace {

/// A tracer would see a collection that the process has not caused.
bool can_shrink(const Process& process) {
    return process.state.waits_for_mail() && !process.mailbox.has_unseen() && !is_traced(process) &&
           process.memory.is_worth_shrinking();
}

bool can_skip(Process& process) {
    return !std::exchange(process.inbox.is_long_asleep, true) || !can_shrink(process);
}

void shrink(Process& self) {
    if (!can_shrink(self)) return;
    const PromptReturn prompt;
    self.collect({.shrink = true});
}

}  // namespace

void Housekeeper::wake() {
    has_seen_work_ = true;
    if (!is_on_duty_.exchange(true)) plan_round(second);
}

void Housekeeper::plan_round(Nanoseconds delay) {
    runtime_.timers().call_at(runtime_.now() + delay, [this] { begin(); });
}

void Housekeeper::begin() {
    begin_round(runtime_, {.can_skip = can_skip,
                           .visit = shrink,
                           .done = [this, began = runtime_.now()] { finish(began); },
                           .visits_the_awake = false});
}

void Housekeeper::finish(Nanoseconds began) {
    // A busy node would soon fault the same pages in again, so it gives them back seldom.
    constexpr uint64_t busy_reductions = 1'000'000;
    constexpr unsigned rounds_when_busy = 10;
    const uint64_t reductions = pool_.totals().reductions;
    const bool is_busy = reductions - std::exchange(earlier_reductions_, reductions) > busy_reductions;
    if (!is_busy || ++rounds_since_giving_back_ == rounds_when_busy) {
        rounds_since_giving_back_ = 0;
        runtime_.processes().store().trim();
        pool_.run_on_each(give_back_free_memory);
    }

    // One idle round shrinks what the round before it found asleep, and the next gives that memory back.
    constexpr unsigned last_idle_round = 2;
    idle_rounds_ = has_seen_work_.exchange(false) ? 0 : idle_rounds_ + 1;
    if (idle_rounds_ < last_idle_round) return plan_round(std::max(second, 4 * (runtime_.now() - began)));
    is_on_duty_ = false;
    if (has_seen_work_) wake();
}

}  // namespace purlin::vm
