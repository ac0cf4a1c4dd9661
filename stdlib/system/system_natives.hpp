#pragma once

#include "vm/process/native.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"

namespace purlin::stdlib {

/// What system_flag sets and the VM itself has no use for.
struct SystemSettings final : vm::Service {
    explicit SystemSettings(vm::Runtime& /*runtime*/) {}

    std::atomic<bool> measures_wall_time = false;
};

/// What erlang:memory/0 gives.
vm::Term describe_memory(vm::Heap& heap, vm::Runtime& runtime);
/// What erlang:system_info(system_version) gives.
std::string system_version(vm::Runtime& runtime);

void register_system_info_natives(vm::NativeTable& table);
void register_system_control_natives(vm::NativeTable& table);
void register_statistics_natives(vm::NativeTable& table);
void register_instrumentation_natives(vm::NativeTable& table);
void register_observation_natives(vm::NativeTable& table);
void register_plumbing_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
