#include "vm/process/reclaimer.hpp"

#include <algorithm>
#include <set>

#include "vm/code/module.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/rounds.hpp"
#include "vm/support/timer_queue.hpp"

namespace purlin::vm {
namespace {

/// With so much waiting, a sweep begins as soon as it can.
constexpr size_t urgent_bytes = size_t{16} << 20;
constexpr size_t overwhelming_bytes = 4 * urgent_bytes;

const Module* module_of(const Code& place) {
    switch (place.type) {
        case Code::Type::instruction: return static_cast<const Instruction&>(place).function().module;
        case Code::Type::function: return static_cast<const Function&>(place).module;
        case Code::Type::body: return static_cast<const FunctionBody&>(place).entry->function().module;
        case Code::Type::native: return static_cast<const Native&>(place).freed_with;
        case Code::Type::missing:
        case Code::Type::boundary: return nullptr;
    }
    std::unreachable();
}

template <typename Test>
bool runs_any(const Process& process, Test is_wanted) {
    Term previous = Term::none();
    for (const Term word : process.stack.words()) {
        if (is_return_address(word) && std::exchange(previous, word) != word &&
            is_wanted(module_of(*return_target(word))))
            return true;
    }
    return is_wanted(module_of(*process.resume_at));
}

void evict(Process& self, uint64_t verdict) {
    bool is_used = false;
    self.visit_roots([&](std::span<Term> roots) {
        is_used =
            is_used || std::ranges::any_of(roots, [&](Term root) { return is_condemned(root, verdict); });
    });
    if (is_used || self.memory.may_refer_to_condemned(verdict))
        self.collect({.shrink = self.state.activity() == Activity::hibernating, .evicts = verdict});
}

}  // namespace

bool runs_code_of(const Process& process, const Module& module) {
    return runs_any(process, [&](const Module* one) { return one == &module; });
}

struct Reclaimer::Retired : Garbage {
    Retired(Runtime& owner, Garbage garbage) : Garbage(std::move(garbage)), runtime(owner) {}
    ~Retired() {
        if (when_unused && !runtime.halt_request()) when_unused();
    }
    Runtime& runtime;
};

struct Reclaimer::Pin {
    uint64_t newest_literals;
    Batch held;
};

struct Reclaimer::Sweep {
    Batch batch;
    std::set<const Module*> modules;
    uint64_t oldest = UINT64_MAX;  // of the areas' serials
    uint64_t verdict = 0;
    Nanoseconds began = 0;
};

void Reclaimer::retire(Garbage garbage) {
    constexpr size_t overhead = 512;
    constexpr size_t per_function = 2048;  // with its instructions and machine code, roughly
    const size_t bytes = overhead + garbage.literals->bytes() +
                         (garbage.module ? per_function * garbage.module->function_count : 0);
    auto retired = std::make_shared<Retired>(runtime_, std::move(garbage));
    const std::scoped_lock lock(mutex_);
    waiting_.push_back(std::move(retired));
    waiting_bytes_ += bytes;
    plan_sweep();
}

bool Reclaimer::is_overwhelmed() const { return waiting_bytes_ > overwhelming_bytes; }

void Reclaimer::when_relieved(Callback<void()> proceed) {
    std::unique_lock lock(mutex_);
    if (!waiting_.empty()) return makers_.push_back(std::move(proceed));
    lock.unlock();
    proceed();
}

/// Needs `mutex_`.
void Reclaimer::plan_sweep() {
    const Nanoseconds due = waiting_bytes_ >= urgent_bytes ? 0 : rests_until_;
    if (is_sweeping_ || waiting_.empty() || due >= planned_for_) return;
    planned_for_ = due;
    runtime_.timers().call_at(std::max(due, runtime_.now()), [this] { begin_sweep(); });
}

void Reclaimer::begin_sweep() {
    const auto sweep = std::make_shared<Sweep>();
    sweep->began = runtime_.now();
    std::vector<Callback<void()>> makers;
    {
        const std::scoped_lock lock(mutex_);
        if (planned_for_ > sweep->began) return;  // a more urgent plan has overtaken this one
        planned_for_ = never;
        is_sweeping_ = true;
        sweep->batch = std::exchange(waiting_, {});
        makers = std::exchange(makers_, {});
        waiting_bytes_ = 0;
    }
    std::vector<LiteralArea*> areas;
    for (const auto& retired : sweep->batch) {
        areas.push_back(retired->literals.get());
        sweep->oldest = std::min(sweep->oldest, retired->literals->serial());
        if (retired->module) sweep->modules.insert(retired->module);
    }
    sweep->verdict = LiteralArea::condemn(areas);
    runtime_.dispatcher->after_current_slices([this, sweep] { visit_processes(sweep); });
    for (const auto& proceed : makers) proceed();
}

void Reclaimer::visit_processes(const std::shared_ptr<Sweep>& sweep) {
    const auto knows_nothing = [oldest = sweep->oldest](Process& process) {
        return process.newest_literals < oldest && process.mailbox.size() == 0;
    };
    const auto finish = [this, sweep] {
        runtime_.dispatcher->after_current_slices([this, sweep] { end_sweep(*sweep); });
    };
    begin_round(runtime_, {.can_skip = knows_nothing,
                           .visit = [this, sweep](Process& self) { visit(self, *sweep); },
                           .done = finish});
}

void Reclaimer::visit(Process& self, const Sweep& sweep) {
    visits_.fetch_add(1, std::memory_order_relaxed);
    self.mailbox.copy_condemned(sweep.verdict);
    if (self.newest_literals < sweep.oldest) return;
    if (!sweep.modules.empty() &&
        runs_any(self, [&](const Module* one) { return sweep.modules.contains(one); }))
        self.doom(atom::killed);
    if (!self.state.is_in_native()) return evict(self, sweep.verdict);

    ProcessExtras& extras = self.extras();
    if (extras.pinned_literals) return;
    extras.pinned_literals = pin_for(self);
    extras.postponed.emplace_back([](Process* woken) {
        if (!woken) return;
        if (const uint64_t verdict = LiteralArea::latest_verdict()) evict(*woken, verdict);
        woken->extras().pinned_literals.reset();
    });
}

void Reclaimer::end_sweep(Sweep& sweep) {
    // Sweeps then take about a tenth of the time at most, however many processes and words they must read.
    constexpr Nanoseconds rest_per_work = 10;
    const Nanoseconds now = runtime_.now();
    const Batch batch = std::move(sweep.batch);
    std::vector<std::shared_ptr<Pin>> pins;  // as these may be the last, they too go after the lock
    const std::scoped_lock lock(mutex_);
    for (const std::weak_ptr<Pin>& weak : pins_) {
        if (std::shared_ptr<Pin> pin = weak.lock()) pins.push_back(std::move(pin));
    }
    pins_.assign(pins.begin(), pins.end());
    for (const auto& pin : pins) {
        std::ranges::copy_if(batch, std::back_inserter(pin->held), [&](const auto& retired) {
            return retired->literals->serial() <= pin->newest_literals;
        });
    }
    ++sweeps_;
    is_sweeping_ = false;
    rests_until_ = now + std::clamp(rest_per_work * (now - sweep.began), 10 * millisecond, 5 * second);
    plan_sweep();
}

std::shared_ptr<void> Reclaimer::pin_for(const Process& blocked) {
    const auto pin = std::make_shared<Pin>(blocked.newest_literals);
    const std::scoped_lock lock(mutex_);
    if (pins_.size() == pins_.capacity())
        std::erase_if(pins_, [](const auto& other) { return other.expired(); });
    pins_.push_back(pin);
    return pin;
}

Reclaimer::Figures Reclaimer::figures() const {
    const std::scoped_lock lock(mutex_);
    return {sweeps_, visits_};
}

}  // namespace purlin::vm
