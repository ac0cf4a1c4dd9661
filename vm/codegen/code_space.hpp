#pragma once

#include <atomic>
#include <cstdint>
#include <span>

namespace purlin::vm {

/// Executable memory, packed tightly to spare the instruction TLB. It is written through a second mapping, so
/// no address is both writable and executable. A thread may be in any compiled code at any time, so none is
/// freed before the runtime is. Safe to use from any thread.
class CodeSpace {
public:
    CodeSpace();
    ~CodeSpace();
    CodeSpace(const CodeSpace&) = delete;
    CodeSpace& operator=(const CodeSpace&) = delete;

    bool is_available() const { return executable_ != nullptr; }
    bool has_room(size_t bytes) const { return is_available() && used() + bytes <= capacity_; }
    size_t used() const { return used_.load(std::memory_order_relaxed); }

    /// A place for code, aligned to a cache line; null when the space is full.
    const uint8_t* reserve(size_t bytes);
    /// The only way for code to get there. Any thread may run it once it has read its address with acquire.
    void publish(const uint8_t* place, std::span<const uint8_t> code);

private:
    size_t capacity_;
    uint8_t* executable_ = nullptr;
    uint8_t* writable_ = nullptr;
    std::atomic<size_t> used_ = 0;
    std::atomic<size_t> written_ = 0;
};

}  // namespace purlin::vm
