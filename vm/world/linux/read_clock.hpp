#pragma once

#include <ctime>
#include "vm/support/clock.hpp"

namespace purlin::vm {

inline Nanoseconds read_clock(clockid_t clock) {
    timespec now{};
    clock_gettime(clock, &now);
    return now.tv_sec * second + now.tv_nsec;
}

}  // namespace purlin::vm
