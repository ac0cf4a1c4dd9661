#pragma once

#include "vm/process/runtime.hpp"
#include "vm/world/world.hpp"

namespace purlin::stdlib {

/// Erlang system time: the monotonic clock plus an offset, which changes only in the one warp that a program
/// may ask for.
class SystemClock final : public vm::Service {
public:
    explicit SystemClock(vm::Runtime& runtime) : world_(runtime.world()) {}

    vm::Nanoseconds offset() const { return offset_; }
    vm::Nanoseconds now() const { return world_.now() + offset_; }
    /// Brings the time to the OS's, and gives the new offset.
    vm::Nanoseconds warp() { return offset_ = world_.wall_time() - world_.now(); }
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
    std::atomic<vm::Nanoseconds> offset_ = world_.wall_time() - world_.now();
    std::atomic<int64_t> last_unique_ = 0;
};

}  // namespace purlin::stdlib
