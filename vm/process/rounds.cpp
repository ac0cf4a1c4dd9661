#include "vm/process/rounds.hpp"

#include "vm/process/extras.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/timer_queue.hpp"

namespace purlin::vm {
namespace {

struct Progress : std::enable_shared_from_this<Progress> {
    Progress(Runtime& owner, Round wanted) : runtime(owner), round(std::move(wanted)) {}

    void leave() {
        if (--unfinished == 0) round.done();
    }

    void call_on(Process* self) {
        if (self && self->state.activity() == Activity::yielded) {
            self->extras().postponed.emplace_back(
                [progress = shared_from_this()](Process* later) { progress->call_on(later); });
            return;
        }
        try {
            if (self) round.visit(*self);
        } catch (const std::bad_alloc&) {
            self->doom(atom::system_limit);
        }
        leave();
    }

    /// False once there is none.
    bool choose_from_next_slab(std::vector<Term>& chosen) {
        slab = runtime.processes().store().visit_slab_after(slab, [&](Process& process) {
            const SpinGuard guard(process.inbox.lock);
            if (!process.inbox.owner.is_local_pid()) return;
            if (process.inbox.scheduled ? round.visits_the_awake : !round.can_skip(process))
                chosen.push_back(process.inbox.owner);
        });
        return slab != nullptr;
    }

    void go_on() {
        constexpr int most_slabs = 8;
        constexpr size_t enough_woken = 256;
        std::vector<Term> chosen;
        bool has_more = true;
        for (int slabs = 0; has_more && slabs < most_slabs && chosen.size() < enough_woken; ++slabs)
            has_more = choose_from_next_slab(chosen);
        unfinished += chosen.size();
        for (const Term pid : chosen)
            runtime.deliver(
                pid, make_task([progress = shared_from_this()](Process* self) { progress->call_on(self); }));
        if (!has_more) return leave();
        runtime.timers().call_at(runtime.now() + millisecond,
                                 [progress = shared_from_this()] { progress->go_on(); });
    }

    Runtime& runtime;
    Round round;
    Process* slab = nullptr;             // the last that it has looked through
    std::atomic<size_t> unfinished = 1;  // the visits, and the walk itself
};

}  // namespace

void begin_round(Runtime& runtime, Round round) {
    std::make_shared<Progress>(runtime, std::move(round))->go_on();
}

}  // namespace purlin::vm
