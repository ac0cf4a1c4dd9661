#include "vm/tiering/discarding.hpp"

#include "vm/code/code_table.hpp"
#include "vm/process/reclaimer.hpp"
#include "vm/tiering/tiering.hpp"

namespace purlin::vm {
namespace {

void poison_code(const Module& module) {
    for (const Function& function : module.functions()) {
        if (!function.body()) continue;
        for (const Instruction& instruction : function.body()->instructions)
            instruction.set_handler(poisoned_code);
    }
}

void free_module(Runtime& runtime, const Module& unused) {
    if (checks_invariants) poison_code(unused);
    // A process may be turning the addresses in an old stack trace into names.
    runtime.dispatcher->after_current_slices(
        [&runtime, module = runtime.code().modules.forget(unused)] mutable {
            runtime.service<Tiering>().bury(std::move(module));
        });
}

}  // namespace

void discard_module(Runtime& runtime, Module* module) {
    if (!module) return;
    auto& tiering = runtime.service<Tiering>();
    const std::scoped_lock compiler_waits(tiering.purging_mutex());
    tiering.retire(*module);
    runtime.code().modules.drop_bytecode(*module);
    runtime.service<Reclaimer>().retire(
        {.literals = std::move(module->literal_area), .module = module, .when_unused = [&runtime, module] {
             free_module(runtime, *module);
         }});
}

}  // namespace purlin::vm
