#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace purlin::vm {

/// The bytes in heaps and stacks, for erlang:memory. Threads report in steps, so it lags by a little.
class HeapBytes {
public:
    static void add(size_t bytes) { change(static_cast<int64_t>(bytes)); }
    static void remove(size_t bytes) { change(-static_cast<int64_t>(bytes)); }
    static size_t total() {
        const int64_t bytes = reported.load(std::memory_order_relaxed) + unreported;
        return bytes < 0 ? 0 : static_cast<size_t>(bytes);
    }

private:
    static void change(int64_t bytes) {
        constexpr int64_t step = 1 << 16;
        unreported += bytes;
        if (unreported < step && unreported > -step) return;
        reported.fetch_add(unreported, std::memory_order_relaxed);
        unreported = 0;
    }

    static inline std::atomic<int64_t> reported = 0;
    static inline thread_local int64_t unreported = 0;
};

}  // namespace purlin::vm
