#pragma once

#include "vm/native.hpp"
#include "vm/runtime.hpp"

namespace purlin::stdlib {

/// What system_info reports and the VM itself has no use for.
struct SystemSettings final : vm::Service {
    explicit SystemSettings(vm::Runtime& /*runtime*/) {}

    std::string erts_version;
    std::atomic<bool> measures_wall_time = false;
    std::atomic<uint32_t> trace_control_word = 0;
    std::atomic<int64_t> next_unique_integer = 1;
};

void register_system_info_natives(vm::NativeTable& table);
void register_system_control_natives(vm::NativeTable& table);
void register_statistics_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
