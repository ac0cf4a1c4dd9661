#include "stdlib/system/microstates.hpp"

#include <algorithm>
#include <mutex>

#include "vm/process/runtime.hpp"
#include "vm/scheduler/scheduler_pool.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

struct Microstates final : Service {
    struct Account {
        Nanoseconds last_reading = 0;  // of the scheduler's busy time
        Nanoseconds busy = 0;
    };

    explicit Microstates(Runtime& /*runtime*/) {}

    /// Books the time since the last call, if accounting is on.
    void catch_up(Runtime& runtime) {
        const std::vector<SchedulerPool::Load> loads = runtime.service<SchedulerPool>().loads();
        const Nanoseconds now = runtime.now();
        accounts.resize(loads.size());
        for (size_t i = 0; i < loads.size(); ++i) {
            const Nanoseconds before = std::exchange(accounts[i].last_reading, loads[i].busy_time);
            if (is_on) accounts[i].busy += std::max<Nanoseconds>(loads[i].busy_time - before, 0);
        }
        if (is_on) elapsed += now - last_time;
        last_time = now;
    }

    std::mutex mutex;
    bool is_on = false;
    Nanoseconds last_time = 0;
    Nanoseconds elapsed = 0;
    std::vector<Account> accounts;
};

}  // namespace

Result switch_microstates(Runtime& runtime, Term action) {
    if (!action.is_boolean() && action != "reset"_atom) return badarg();
    auto& states = runtime.service<Microstates>();
    const std::scoped_lock lock(states.mutex);
    states.catch_up(runtime);
    if (action.is_boolean()) return Term::boolean(std::exchange(states.is_on, action == atom::true_));
    states.elapsed = 0;
    for (Microstates::Account& account : states.accounts) account.busy = 0;
    return Term::boolean(states.is_on);
}

Term describe_microstates(Heap& heap, Runtime& runtime) {
    auto& states = runtime.service<Microstates>();
    const std::scoped_lock lock(states.mutex);
    states.catch_up(runtime);
    ListBuilder threads(heap);
    size_t id = 0;
    for (const Microstates::Account& account : states.accounts) {
        const Nanoseconds busy = std::min(account.busy, states.elapsed);
        Map counters = Map::of(heap, {{"emulator"_atom, heap.make_integer(busy)},
                                      {"sleep"_atom, heap.make_integer(states.elapsed - busy)}});
        for (const Term other : {"aux"_atom, "check_io"_atom, "gc"_atom, "other"_atom, atom::port})
            counters = counters.put(heap, other, Term::small(0));
        threads.push_back(Map::of(
            heap,
            {{"type"_atom, "scheduler"_atom}, {"id"_atom, Term::small(++id)}, {"counters"_atom, counters}}));
    }
    return threads.finish();
}

}  // namespace purlin::stdlib
