#pragma once

#include <memory>

#include "vm/support/callback.hpp"

namespace purlin::vm {

/// Threads for calls that wait on the OS. All but the first start on demand, up to `max_threads`.
class BlockingPool {
public:
    static constexpr size_t max_threads = 64;

    BlockingPool();
    ~BlockingPool();

    /// Safe to call from any thread. The queue has no bound, as each process or port has one job at a time.
    void submit(Callback<void()> job);
    /// Drops the jobs that have not begun, interrupts the others' system calls, and waits for them.
    void stop();

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace purlin::vm
