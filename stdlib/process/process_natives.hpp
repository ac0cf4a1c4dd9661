#pragma once

#include "vm/process/native.hpp"
#include "vm/support/clock.hpp"

namespace purlin::stdlib {

/// Stops the timers that are set for the pid of `self`, now and later, until `resume_timers` or its exit.
void pause_timers(vm::Process& self);
void resume_timers(vm::Process& self);

/// One item of process_info/2, for a process at rest. The answer may point into the process.
vm::Term describe_process(vm::Process& target, vm::Heap& heap, vm::Term item);

struct PendingTimer {
    vm::Term to;
    vm::Term message;
    vm::Nanoseconds deadline;
};
/// Those of send_after and start_timer. `visit` must not start or cancel one.
void for_each_timer(vm::Runtime& runtime, vm::FunctionRef<void(const PendingTimer&)> visit);

void register_spawn_natives(vm::NativeTable& table);
void register_message_natives(vm::NativeTable& table);
void register_link_natives(vm::NativeTable& table);
void register_monitor_natives(vm::NativeTable& table);
void register_dictionary_natives(vm::NativeTable& table);
void register_process_flag_natives(vm::NativeTable& table);
void register_process_info_natives(vm::NativeTable& table);
void register_process_control_natives(vm::NativeTable& table);
void register_timer_natives(vm::NativeTable& table);
void register_exception_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
