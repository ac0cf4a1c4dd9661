#pragma once

#include <atomic>
#include <cstddef>

#include "vm/support/clock.hpp"

namespace purlin::stdlib {

/// Decides whether a write to one file may be made on a scheduler. A small write to a local file is only a
/// copy into the kernel's cache, and a trip to the pool costs several times that. But few file systems will
/// promise not to wait. So a file earns the short way by a run of quick writes on the pool, and one slow
/// write loses it.
class WritePace {
public:
    bool allows(size_t bytes) const { return bytes <= max_bytes && quick_writes_ >= quick_writes_needed; }

    void note(vm::Nanoseconds duration) {
        if (duration > slow)
            quick_writes_ = 0;
        else if (quick_writes_ < quick_writes_needed)
            ++quick_writes_;
    }

private:
    static constexpr size_t max_bytes = size_t{64} << 10;
    static constexpr unsigned quick_writes_needed = 32;
    static constexpr vm::Nanoseconds slow = vm::millisecond;

    std::atomic<unsigned> quick_writes_ = 0;
};

}  // namespace purlin::stdlib
