#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

/// system_flag(microstate_accounting, `action`), which is `true`, `false` or `reset`.
vm::Result switch_microstates(vm::Runtime& runtime, vm::Term action);
/// statistics(microstate_accounting). A scheduler's time counts as either `emulator` or `sleep`.
vm::Term describe_microstates(vm::Heap& heap, vm::Runtime& runtime);

}  // namespace purlin::stdlib
