#include "vm/process/literal_sweep.hpp"

#include <algorithm>
#include <mutex>

#include "vm/code/code_table.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::vm {
namespace {

void evict(Process& self, const LiteralArea& area) {
    const auto points_there = [&](Term word) { return area.contains(word); };
    bool is_used = false;
    self.mailbox.for_each([&](Signal& message) {
        is_used =
            is_used || area.contains(message.value) || std::ranges::any_of(message.block(), points_there);
    });
    if (is_used) self.mailbox.move_all_to_heap(self.heap());
    self.visit_roots(
        [&](std::span<Term> roots) { is_used = is_used || std::ranges::any_of(roots, points_there); });
    if (is_used || self.memory.may_refer_to(area)) self.collect({.evicted = &area});
}

bool lies_in(const Code& place, const Module& module) {
    switch (place.type) {
        case Code::Type::instruction:
            return static_cast<const Instruction&>(place).function().module == &module;
        case Code::Type::function: return static_cast<const Function&>(place).module == &module;
        case Code::Type::body: return lies_in(*static_cast<const FunctionBody&>(place).entry, module);
        case Code::Type::native:
        case Code::Type::missing:
        case Code::Type::boundary: return false;
    }
    std::unreachable();
}

void poison_code(const Module& module) {
    for (const Function& function : module.functions()) {
        if (!function.body()) continue;
        for (const Instruction& instruction : function.body()->instructions)
            instruction.set_handler(poisoned_code);
    }
}

/// The areas that were retired while some thread held the literals. They go with the last of those holds.
struct Holds final : Service {
    using Areas = std::vector<std::shared_ptr<LiteralArea>>;
    explicit Holds(Runtime& /*runtime*/) {}

    std::mutex mutex;
    std::vector<std::weak_ptr<Areas>> holds;
};

/// While one lives, messages copy their literals, so that none reaches a process that has been swept.
struct Retiree {
    Retiree(Runtime& runtime, std::unique_ptr<LiteralArea> retired, const Module* of_module)
        : holds(runtime.service<Holds>()), area(std::move(retired)), owner(of_module) {
        ++LiteralArea::retiring;
    }
    ~Retiree() {
        --LiteralArea::retiring;
        if (checks_invariants && owner) poison_code(*owner);
        const std::scoped_lock lock(holds.mutex);
        for (const std::weak_ptr<Holds::Areas>& hold : holds.holds) {
            if (const auto areas = hold.lock()) areas->push_back(area);
        }
    }

    Holds& holds;
    std::shared_ptr<LiteralArea> area;
    const Module* owner;
};

/// Dropped once every process has been at rest, and so has delivered whatever it packed with sharing.
struct SendsInFlight {
    ~SendsInFlight() {
        for (const Term pid : runtime.processes().pids()) {
            run_when_movable(runtime, pid, [retiree = retiree](Process* self) {
                if (self) evict(*self, *retiree->area);
            });
        }
    }
    Runtime& runtime;
    std::shared_ptr<Retiree> retiree;
};

}  // namespace

bool runs_code_of(const Process& process, const Module& module) {
    Term previous = Term::none();
    for (const Term word : process.stack.words()) {
        if (is_return_address(word) && std::exchange(previous, word) != word &&
            lies_in(*return_target(word), module))
            return true;
    }
    return lies_in(*process.resume_at, module);
}

void retire_literals(Runtime& runtime, std::unique_ptr<LiteralArea> area, const Module* owner) {
    if (!area || area->words().empty()) return;
    const auto in_flight =
        std::make_shared<SendsInFlight>(runtime, std::make_shared<Retiree>(runtime, std::move(area), owner));
    for (const Term pid : runtime.processes().pids()) {
        run_when_movable(runtime, pid, [in_flight, owner](Process* self) {
            if (self && owner && runs_code_of(*self, *owner)) self->doom(atom::killed);
        });
    }
}

std::shared_ptr<void> hold_literals(Runtime& runtime) {
    Holds& all = runtime.service<Holds>();
    const auto hold = std::make_shared<Holds::Areas>();
    const std::scoped_lock lock(all.mutex);
    std::erase_if(all.holds, [](const std::weak_ptr<Holds::Areas>& other) { return other.expired(); });
    all.holds.push_back(hold);
    return hold;
}

}  // namespace purlin::vm
