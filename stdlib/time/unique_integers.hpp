#pragma once

#include <atomic>
#include "vm/process/runtime.hpp"

namespace purlin::stdlib {

/// The node's logical clock. Every integer that it gives is positive, and greater than those before.
class UniqueIntegers final : public vm::Service {
public:
    explicit UniqueIntegers(vm::Runtime& /*runtime*/) {}

    int64_t next() { return next_++; }

private:
    std::atomic<int64_t> next_ = 1;
};

}  // namespace purlin::stdlib
