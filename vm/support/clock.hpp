#pragma once

#include <cstdint>

namespace purlin::vm {

using Nanoseconds = int64_t;

inline constexpr Nanoseconds microsecond = 1'000;
inline constexpr Nanoseconds millisecond = 1'000'000;
inline constexpr Nanoseconds second = 1'000'000'000;
inline constexpr Nanoseconds never = INT64_MAX;

}  // namespace purlin::vm
