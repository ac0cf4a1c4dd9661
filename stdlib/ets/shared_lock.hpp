#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "vm/support/spin_lock.hpp"

namespace purlin::stdlib::ets {

/// Where a thread says which lock it is reading under.
struct alignas(64) ReaderSeat {
    std::atomic<const void*> lock = nullptr;
};

/// A spinning reader-writer lock for short sections. A waiting writer holds off new readers.
///
/// Readers on different cores would take turns at the lock's cache line. So after a long run of reads with no
/// write, each only names the lock in a seat of its own, and the next writer waits until no seat names it.
class SharedLock {
public:
    void lock() {
        uint32_t expected = 0;
        if (!state_.compare_exchange_weak(expected, writing, std::memory_order_acquire)) [[unlikely]]
            wait_to_write();
        if (favours_readers()) [[unlikely]]
            wait_for_seated_readers();
        reads_.store(0, std::memory_order_relaxed);
    }
    void unlock() { state_.store(0, std::memory_order_release); }

    void lock_shared() {
        if (favours_readers() && take_seat()) return;
        for (unsigned tries = 0;; pause(tries++)) {
            uint32_t state = state_.load(std::memory_order_relaxed);
            if (state < writer_waiting &&
                state_.compare_exchange_weak(state, state + 1, std::memory_order_acquire)) [[likely]]
                break;
        }
        // Racing readers may lose a count.
        const uint16_t reads = reads_.load(std::memory_order_relaxed);
        if (reads < long_run)
            reads_.store(reads + 1, std::memory_order_relaxed);
        else if (!favours_readers_.load(std::memory_order_relaxed))
            favours_readers_ = true;
    }
    void unlock_shared() {
        if (own_seat && own_seat->lock.load(std::memory_order_relaxed) == this)
            own_seat->lock.store(nullptr, std::memory_order_release);
        else
            state_.fetch_sub(1, std::memory_order_release);
    }

private:
    static constexpr uint32_t writing = 1U << 31, writer_waiting = 1U << 30;  // readers count below these

    static constexpr uint32_t long_run = 256;
    static constexpr size_t seat_count = 128;

    bool favours_readers() const { return favours_readers_.load(); }

    bool take_seat() {
        if (!own_seat && !find_seat()) [[unlikely]]
            return false;
        if (own_seat->lock.load(std::memory_order_relaxed)) return false;  // it holds another lock too
        own_seat->lock.store(this);
        if (favours_readers()) return true;
        own_seat->lock.store(nullptr, std::memory_order_release);
        return false;
    }

    /// Threads that come after all seats are given out use the lock itself.
    [[gnu::noinline]] static bool find_seat() {
        if (seats_given.load(std::memory_order_relaxed) >= seat_count) return false;
        if (const size_t index = seats_given++; index < seat_count) own_seat = &seats[index];
        return own_seat != nullptr;
    }

    [[gnu::noinline]] void wait_for_seated_readers() {
        favours_readers_ = false;
        for (size_t i = 0; i < std::min(seats_given.load(), seat_count); ++i) {
            for (unsigned tries = 0; seats[i].lock.load() == this;) pause(tries++);
        }
    }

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

    static inline constinit std::array<ReaderSeat, seat_count> seats{};
    static inline constinit std::atomic<size_t> seats_given = 0;
    static inline thread_local constinit ReaderSeat* own_seat = nullptr;

    std::atomic<uint32_t> state_ = 0;
    std::atomic<uint16_t> reads_ = 0;  // since the last write
    std::atomic<bool> favours_readers_ = false;
};

}  // namespace purlin::stdlib::ets
