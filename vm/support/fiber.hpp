#pragma once

#include <memory>

#include "vm/support/callback.hpp"

namespace purlin::vm {

/// A function on a native stack of its own, which can stop part-way. A body that uses thread-local state
/// must always be resumed on the same thread.
class Fiber {
public:
    static constexpr size_t stack_bytes = size_t{1} << 20;

    /// `body` must not throw, other than by letting `yield`'s exception pass.
    explicit Fiber(Callback<void()> body);
    /// Unwinds a body that has begun and not ended.
    ~Fiber();

    /// Runs the body until it yields, or ends, which gives true.
    bool resume();
    /// For the body. It throws if the fiber is being destroyed.
    void yield();

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace purlin::vm
