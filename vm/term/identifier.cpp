#include "vm/term/identifier.hpp"

#include <atomic>

#include "vm/support/clock.hpp"

namespace purlin::vm {

Term make_ref() {
    // Threads take numbers in blocks, so that they rarely share a cache line. Starting from the time makes
    // it unlikely that a reference stored by an earlier run equals a new one.
    constexpr uint64_t block = 1024;
    static std::atomic<uint64_t> next_block =
        static_cast<uint64_t>(read_clock(CLOCK_REALTIME) / microsecond) / block * block;
    thread_local uint64_t next = 0;
    if (next % block == 0) next = next_block.fetch_add(block, std::memory_order_relaxed);
    return Term::plain_ref(next++);
}

}  // namespace purlin::vm
