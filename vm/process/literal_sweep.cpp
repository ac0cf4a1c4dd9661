#include "vm/process/literal_sweep.hpp"

#include <algorithm>

#include "vm/process/extras.hpp"
#include "vm/process/process_table.hpp"
#include "vm/runtime.hpp"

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

/// While one lives, messages copy their literals, so that none reaches a process that has been swept.
struct Retiree {
    explicit Retiree(std::unique_ptr<LiteralArea> retired) : area(std::move(retired)) {
        ++LiteralArea::retiring;
    }
    ~Retiree() { --LiteralArea::retiring; }
    std::unique_ptr<LiteralArea> area;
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

void retire_literals(Runtime& runtime, std::unique_ptr<LiteralArea> area) {
    if (!area || area->words().empty()) return;
    const auto in_flight =
        std::make_shared<SendsInFlight>(runtime, std::make_shared<Retiree>(std::move(area)));
    for (const Term pid : runtime.processes().pids())
        run_when_movable(runtime, pid, [in_flight](Process*) {});
}

}  // namespace purlin::vm
