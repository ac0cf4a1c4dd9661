#pragma once

#include <cstdint>

namespace purlin::channel::schema {

/// The work that one check may still do. A step is about ten nanoseconds.
class Budget {
public:
    struct Spent {};

    explicit Budget(uint64_t steps) : allowed_(steps) {}

    /// Throws Spent if that is more than is left.
    void spend(uint64_t steps) {
        if (steps > left()) throw Spent{};
        used_ += steps;
    }
    uint64_t used() const { return used_; }
    uint64_t left() const { return allowed_ - used_; }

private:
    uint64_t allowed_;
    uint64_t used_ = 0;
};

}  // namespace purlin::channel::schema
