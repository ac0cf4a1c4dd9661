#pragma once

#include <cstdint>
#include <ctime>

namespace purlin::vm {

using Nanoseconds = int64_t;

inline constexpr Nanoseconds microsecond = 1'000;
inline constexpr Nanoseconds millisecond = 1'000'000;
inline constexpr Nanoseconds second = 1'000'000'000;
inline constexpr Nanoseconds never = INT64_MAX;

inline Nanoseconds read_clock(clockid_t clock) {
    timespec now{};
    clock_gettime(clock, &now);
    return now.tv_sec * second + now.tv_nsec;
}

/// The clock of every deadline in the VM, and of erlang:monotonic_time/0.
inline Nanoseconds monotonic_now() { return read_clock(CLOCK_MONOTONIC); }

}  // namespace purlin::vm
