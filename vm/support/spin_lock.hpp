#pragma once

#include <sched.h>

#include <atomic>
#include <boost/smart_ptr/detail/sp_thread_pause.hpp>

namespace purlin::vm {

/// Tells the processor that this thread is spinning.
inline void cpu_relax() { boost::detail::sp_thread_pause(); }

/// For a test that counts: hears of each lock that is taken. Set it only while no other thread runs.
inline void (*lock_observer)(const void* lock) = nullptr;

/// A one-byte lock for critical sections of a few instructions.
class SpinLock {
public:
    void lock() {
        if (lock_observer) [[unlikely]]
            lock_observer(this);
        while (held_.exchange(true, std::memory_order_acquire)) [[unlikely]]
            wait();
    }
    void unlock() { held_.store(false, std::memory_order_release); }

private:
    void wait() const {
        constexpr int spins_before_yield = 64;  // past this the holder has probably lost its core
        for (int spins = 0; held_.load(std::memory_order_relaxed); ++spins) {
            if (spins < spins_before_yield)
                cpu_relax();
            else
                sched_yield();
        }
    }

    std::atomic<bool> held_ = false;
};

/// std::lock_guard without the weight of <mutex>.
class SpinGuard {
public:
    explicit SpinGuard(SpinLock& lock) : lock_(lock) { lock_.lock(); }
    ~SpinGuard() { lock_.unlock(); }
    SpinGuard(const SpinGuard&) = delete;
    SpinGuard& operator=(const SpinGuard&) = delete;

private:
    SpinLock& lock_;
};

}  // namespace purlin::vm
