#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

/// Stops the timers that are set for the pid of `self`, now and later, until `resume_timers` or its exit.
void pause_timers(vm::Process& self);
void resume_timers(vm::Process& self);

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
