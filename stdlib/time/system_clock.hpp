#pragma once

#include "vm/process/runtime.hpp"
#include "vm/world/world.hpp"

namespace purlin::stdlib {

/// Erlang system time: the monotonic clock plus an offset that is fixed for the node's life, so it never
/// jumps (`no_time_warp`).
class SystemClock final : public vm::Service {
public:
    explicit SystemClock(vm::Runtime& runtime) : world_(runtime.world()) {}

    vm::Nanoseconds offset() const { return offset_; }
    vm::Nanoseconds now() const { return world_.now() + offset_; }
    /// The time in microseconds, later than any that it has given before.
    int64_t unique_microseconds() {
        const int64_t current = now() / vm::microsecond;
        int64_t last = last_unique_.load();
        while (!last_unique_.compare_exchange_weak(last, std::max(current, last + 1))) {
        }
        return std::max(current, last + 1);
    }

private:
    vm::World& world_;
    vm::Nanoseconds offset_ = world_.wall_time() - world_.now();
    std::atomic<int64_t> last_unique_ = 0;
};

}  // namespace purlin::stdlib
