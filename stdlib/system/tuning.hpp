#pragma once

#include <optional>

#include "vm/process/native.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::stdlib {

enum class TimeWarp : uint8_t { none, single, multi };

/// What emulator flags set and only natives have a use for.
struct Tuning {
    std::optional<TimeWarp> time_warp;              // by default, the release's
    std::optional<uint32_t> system_requests_limit;  // by default, two for each scheduler
    uint32_t ets_limit = 8192;                      // as on stock, more tables than this may be made
    bool ignores_break = false;
};

inline constexpr int64_t max_system_requests = (int64_t{1} << 27) - 1;

/// Only before the runtime starts.
void tune(vm::Runtime& runtime, const Tuning& tuning);

/// What erlang:system_info/1 says of a limit or default that a flag sets; none for any other item.
vm::Term describe_tuning(vm::Heap& heap, vm::Runtime& runtime, vm::Term item);
/// erlang:system_flag/2 for those; nothing for any other flag.
std::optional<vm::Result> change_tuning(vm::Process& self, vm::Term flag, vm::Term value);

}  // namespace purlin::stdlib
