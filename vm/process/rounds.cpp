#include "vm/process/rounds.hpp"

#include "vm/process/extras.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/timer_queue.hpp"

namespace purlin::vm {
namespace {

struct Progress : std::enable_shared_from_this<Progress> {
    Progress(Runtime& owner, Round wanted)
        : runtime(owner), round(std::move(wanted)), pids(owner.processes().pids()) {}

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

    bool needs_visit(Term pid) const {
        bool is_needed = false;
        runtime.processes().with_inbox(pid, [&](Process& process) {
            is_needed = process.inbox.scheduled ? round.visits_the_awake : !round.can_skip(process);
        });
        return is_needed;
    }

    void go_on() {
        constexpr size_t most_looked_at = 8192;
        constexpr size_t most_woken = 256;
        size_t woken = 0;
        for (const size_t end = std::min(pids.size(), next + most_looked_at);
             next != end && woken != most_woken; ++next) {
            if (!needs_visit(pids[next])) continue;
            ++woken;
            ++unfinished;
            runtime.deliver(pids[next], make_task([progress = shared_from_this()](Process* self) {
                                progress->call_on(self);
                            }));
        }
        if (next == pids.size()) return leave();
        runtime.timers().call_at(runtime.now() + millisecond,
                                 [progress = shared_from_this()] { progress->go_on(); });
    }

    Runtime& runtime;
    Round round;
    std::vector<Term> pids;
    size_t next = 0;
    std::atomic<size_t> unfinished = 1;  // the visits, and the walk itself
};

}  // namespace

void begin_round(Runtime& runtime, Round round) {
    std::make_shared<Progress>(runtime, std::move(round))->go_on();
}

}  // namespace purlin::vm
