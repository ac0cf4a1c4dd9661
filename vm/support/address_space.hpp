#pragma once

#include <sys/resource.h>

#include <algorithm>
#include <bit>
#include <cstddef>

namespace purlin::vm {

/// How much to reserve for a range that should have `wanted` bytes. `ulimit -v` and `-d` count even untouched
/// pages, so under either the range gets only a share.
inline size_t affordable_reservation(size_t wanted) {
    constexpr size_t shares = 16;
    for (const auto resource : {RLIMIT_AS, RLIMIT_DATA}) {
        if (rlimit limit{}; getrlimit(resource, &limit) == 0)
            wanted = std::min<size_t>(wanted, std::bit_floor(limit.rlim_cur / shares));
    }
    return wanted;
}

}  // namespace purlin::vm
