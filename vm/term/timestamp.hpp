#pragma once

#include "vm/term/heap.hpp"

namespace purlin::vm {

/// {MegaSeconds, Seconds, MicroSeconds}
inline Term make_timestamp(Heap& heap, int64_t microseconds) {
    constexpr int64_t million = 1'000'000;
    return heap.make_tuple(Term::small(microseconds / million / million),
                           Term::small(microseconds / million % million),
                           Term::small(microseconds % million));
}

}  // namespace purlin::vm
