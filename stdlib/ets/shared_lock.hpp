#pragma once

#include <cstdint>

#include "vm/support/spin_lock.hpp"

namespace purlin::stdlib::ets {

/// A spinning reader-writer lock for short sections. A waiting writer holds off new readers.
class SharedLock {
public:
    void lock() {
        uint32_t expected = 0;
        if (!state_.compare_exchange_weak(expected, writing, std::memory_order_acquire)) [[unlikely]]
            wait_to_write();
    }
    void unlock() { state_.store(0, std::memory_order_release); }

    void lock_shared() {
        for (unsigned tries = 0;; pause(tries++)) {
            uint32_t state = state_.load(std::memory_order_relaxed);
            if (state < writer_waiting &&
                state_.compare_exchange_weak(state, state + 1, std::memory_order_acquire)) [[likely]]
                return;
        }
    }
    void unlock_shared() { state_.fetch_sub(1, std::memory_order_release); }

private:
    static constexpr uint32_t writing = 1U << 31, writer_waiting = 1U << 30;  // readers count below these

    static void pause(unsigned tries) {
        constexpr unsigned spins_before_yield = 128;
        if (tries < spins_before_yield)
            vm::cpu_relax();
        else
            sched_yield();
    }

    [[gnu::noinline]] void wait_to_write() {
        for (unsigned tries = 0;; pause(tries++)) {
            uint32_t state = state_.load(std::memory_order_relaxed);
            if ((state & ~writer_waiting) == 0) {
                if (state_.compare_exchange_weak(state, writing, std::memory_order_acquire)) return;
            } else if (state < writer_waiting) {
                state_.fetch_or(writer_waiting, std::memory_order_relaxed);
            }
        }
    }

    std::atomic<uint32_t> state_ = 0;
};

}  // namespace purlin::stdlib::ets
