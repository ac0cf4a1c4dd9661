#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

/// erlang:system_flag(multi_scheduling, Command). While any process blocks it, only one process runs at a
/// time.
vm::Result change_multi_scheduling(vm::Process& self, vm::Term command);
/// What erlang:system_info/1 says of it; none for an item about something else.
vm::Term describe_multi_scheduling(vm::Process& self, vm::Term item);

}  // namespace purlin::stdlib
