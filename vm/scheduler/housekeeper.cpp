#include "vm/scheduler/housekeeper.hpp"

#include <algorithm>

#include "vm/process/extras.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/rounds.hpp"
#include "vm/scheduler/scheduler_pool.hpp"
#include "vm/support/byte_count.hpp"
#include "vm/support/free_memory.hpp"
#include "vm/support/timer_queue.hpp"

namespace purlin::vm {
namespace {

constexpr Nanoseconds between_looks = 100 * millisecond;

size_t bytes_in_use() { return HeapBytes::total() + Buffer::total_bytes(); }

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
    if (is_on_duty_.exchange(true)) return;
    second_ends_at_ = runtime_.now() + second;
    plan_round(between_looks);
}

void Housekeeper::plan_round(Nanoseconds delay) {
    runtime_.timers().call_at(runtime_.now() + delay, [this] { begin(); });
}

void Housekeeper::begin() {
    constexpr size_t least_growth = size_t{8} << 20;
    const size_t bytes = bytes_in_use();
    if (runtime_.now() < second_ends_at_ &&
        bytes < bytes_at_last_round_ + std::max(least_growth, bytes_at_last_round_ / 4))
        return plan_round(has_seen_work_ ? between_looks : second_ends_at_ - runtime_.now());
    begin_round(runtime_, {.can_skip = can_skip,
                           .visit = shrink,
                           .done = [this, began = runtime_.now()] { finish(began); },
                           .visits_the_awake = false});
}

void Housekeeper::finish(Nanoseconds began) {
    constexpr unsigned last_idle_round = 2;
    bytes_at_last_round_ = bytes_in_use();
    if (began >= second_ends_at_) end_second();
    // One idle round shrinks what the round before it found asleep, and the next gives that memory back.
    if (idle_rounds_ < last_idle_round)
        return plan_round(std::max(between_looks, 4 * (runtime_.now() - began)));
    idle_rounds_ = 0;
    is_on_duty_ = false;
    if (has_seen_work_) wake();
}

void Housekeeper::end_second() {
    second_ends_at_ = runtime_.now() + second;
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

    idle_rounds_ = has_seen_work_.exchange(false) ? 0 : idle_rounds_ + 1;
}

}  // namespace purlin::vm
