#pragma once

#include "vm/process/native.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"

namespace purlin::stdlib {

/// What system_info reports and the VM itself has no use for.
struct SystemSettings final : vm::Service {
    explicit SystemSettings(vm::Runtime& runtime)
        : otp_release(std::to_string(runtime.options().release.number)) {}

    std::string otp_release;
    std::string erts_version;
    std::atomic<bool> measures_wall_time = false;
    std::atomic<uint32_t> trace_control_word = 0;
    std::atomic<int64_t> next_unique_integer = 1;
};

/// Whether the offset of system time may still change, as the release's time warp mode has it.
inline vm::Term time_offset_state(vm::Release release) {
    return vm::intern(release.has(vm::Feature::multi_time_warp) ? "volatile" : "final");
}

void register_system_info_natives(vm::NativeTable& table);
void register_system_control_natives(vm::NativeTable& table);
void register_statistics_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
