#pragma once

#include <sys/mman.h>

#include <atomic>
#include <cstddef>
#include <cstdint>
#include "vm/support/address_space.hpp"

namespace purlin::vm {

/// Executable memory, packed tightly to spare the instruction TLB. A thread may be in any compiled code at
/// any time, so none is freed before the runtime is. Safe to use from any thread.
class CodeSpace {
public:
    CodeSpace()
        : memory_(mmap(nullptr, capacity_, PROT_READ | PROT_WRITE | PROT_EXEC,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0)) {}
    ~CodeSpace() {
        if (is_available()) munmap(memory_, capacity_);
    }
    CodeSpace(const CodeSpace&) = delete;
    CodeSpace& operator=(const CodeSpace&) = delete;

    bool is_available() const { return memory_ != MAP_FAILED; }
    bool has_room(size_t bytes) const { return is_available() && used() + bytes <= capacity_; }
    /// Aligned to a cache line; null when the space is full.
    uint8_t* allocate(size_t bytes) {
        constexpr size_t line = 64;
        const size_t rounded = (bytes + line - 1) / line * line;
        if (!has_room(rounded)) return nullptr;
        const size_t offset = used_.fetch_add(rounded, std::memory_order_relaxed);
        return offset + rounded <= capacity_ ? static_cast<uint8_t*>(memory_) + offset : nullptr;
    }
    size_t used() const { return used_.load(std::memory_order_relaxed); }
    const uint8_t* end() const { return static_cast<const uint8_t*>(memory_) + used(); }

private:
    size_t capacity_ = affordable_reservation(size_t{1} << 29);
    void* memory_;
    std::atomic<size_t> used_ = 0;
};

}  // namespace purlin::vm
