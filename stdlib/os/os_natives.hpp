#pragma once

#include "vm/process/native.hpp"

namespace purlin::stdlib {

/// The natives that reach the outside world: files, time, the environment, signals and ports.
void register_os_natives(vm::NativeTable& table);

// Its parts, one file each.
void register_buffer_natives(vm::NativeTable& table);
void register_calendar_natives(vm::NativeTable& table);
void register_clock_natives(vm::NativeTable& table);
void register_environment_natives(vm::NativeTable& table);
void register_file_name_natives(vm::NativeTable& table);
void register_file_natives(vm::NativeTable& table);
void register_open_port_natives(vm::NativeTable& table);
void register_path_natives(vm::NativeTable& table);
void register_port_natives(vm::NativeTable& table);
void register_resolver_natives(vm::NativeTable& table);
void register_signal_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
