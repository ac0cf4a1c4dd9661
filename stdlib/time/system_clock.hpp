#pragma once

#include "vm/process/runtime.hpp"

namespace purlin::stdlib {

/// Erlang system time: the monotonic clock plus an offset that is fixed for the node's life, so it never
/// jumps (`no_time_warp`).
class SystemClock final : public vm::Service {
public:
    explicit SystemClock(vm::Runtime& /*runtime*/) {}

    vm::Nanoseconds offset() const { return offset_; }
    vm::Nanoseconds now() const { return vm::monotonic_now() + offset_; }
    /// The time in microseconds, later than any that it has given before.
    int64_t unique_microseconds() {
        const int64_t current = now() / vm::microsecond;
        int64_t last = last_unique_.load();
        while (!last_unique_.compare_exchange_weak(last, std::max(current, last + 1))) {
        }
        return std::max(current, last + 1);
    }

private:
    vm::Nanoseconds offset_ = vm::read_clock(CLOCK_REALTIME) - vm::monotonic_now();
    std::atomic<int64_t> last_unique_ = 0;
};

}  // namespace purlin::stdlib
