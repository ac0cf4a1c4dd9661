#include "vm/tiering/discarding.hpp"

#include "vm/code/code_table.hpp"
#include "vm/process/literal_sweep.hpp"
#include "vm/process/runtime.hpp"
#include "vm/tiering/tiering.hpp"

namespace purlin::vm {

void discard_module(Runtime& runtime, Module* module) {
    if (!module) return;
    auto& tiering = runtime.service<Tiering>();
    const std::scoped_lock compiler_waits(tiering.purging_mutex());
    tiering.retire(*module);
    runtime.code().modules.drop_bytecode(*module);
    retire_literals(runtime, std::move(module->literal_area), module);
}

}  // namespace purlin::vm
