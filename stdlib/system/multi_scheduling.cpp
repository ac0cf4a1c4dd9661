#include "stdlib/system/multi_scheduling.hpp"

#include <mutex>
#include <set>

#include "vm/process/runtime.hpp"
#include "vm/scheduler/scheduler_pool.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

class Blockers final : public Service {
public:
    explicit Blockers(Runtime& runtime) : runtime_(runtime) {}

    /// Calls `edit` with the pids that have asked for `block` and for `block_normal`, once for each time.
    /// Gives the state after it.
    Term change(FunctionRef<void(std::multiset<Word>& all, std::multiset<Word>& normal)> edit) {
        const std::scoped_lock lock(mutex_);
        edit(all_, normal_);
        runtime_.service<SchedulerPool>().set_one_at_a_time(!all_.empty() || !normal_.empty());
        if (!all_.empty()) return "blocked"_atom;
        return normal_.empty() ? "enabled"_atom : "blocked_normal"_atom;
    }

private:
    Runtime& runtime_;
    std::mutex mutex_;
    std::multiset<Word> all_;
    std::multiset<Word> normal_;
};

class Blocker final : public Attachment {
public:
    void on_exit(Process& self, Term /*reason*/) override {
        self.runtime().service<Blockers>().change([&](auto& all, auto& normal) {
            all.erase(self.pid().raw());
            normal.erase(self.pid().raw());
        });
    }
};

}  // namespace

Result change_multi_scheduling(Process& self, Term command) {
    const bool blocks = command == "block"_atom || command == "block_normal"_atom;
    if (!blocks && command != "unblock"_atom && command != "unblock_normal"_atom) return badarg();
    self.attachment<Blocker>();
    const Term state = self.runtime().service<Blockers>().change([&](auto& all, auto& normal) {
        auto& pids = command == "block"_atom || command == "unblock"_atom ? all : normal;
        if (blocks)
            pids.insert(self.pid().raw());
        else
            pids.extract(self.pid().raw());
    });
    if (!blocks) return state;
    // The answer goes once every scheduler has ended the time slice that it was in.
    const std::shared_ptr<void> waiter(
        nullptr, [reply = self.defer(), state](void* /*nothing*/) { reply.send(state); });
    self.runtime().service<SchedulerPool>().run_on_each([waiter] {});
    return suspended();
}

Term describe_multi_scheduling(Process& self, Term item) {
    const bool wants_state = item == "multi_scheduling"_atom;
    const bool wants_normal = item == "normal_multi_scheduling_blockers"_atom;
    if (!wants_state && !wants_normal && item != "multi_scheduling_blockers"_atom) return Term::none();
    ListBuilder listed(self.heap());
    const Term state = self.runtime().service<Blockers>().change([&](auto& all, auto& normal) {
        const auto& pids = wants_normal ? normal : all;
        for (auto pid = pids.begin(); pid != pids.end(); pid = pids.upper_bound(*pid))
            listed.push_back(Term::from_raw(*pid));
    });
    return wants_state ? state : listed.finish();
}

}  // namespace purlin::stdlib
