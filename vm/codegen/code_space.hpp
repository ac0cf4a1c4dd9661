#pragma once

#include <cstdint>
#include <mutex>
#include <span>

#include "vm/support/range_allocator.hpp"

namespace purlin::vm {

/// Executable memory, packed tightly to spare the instruction TLB. It is written through a second mapping, so
/// no address is both writable and executable. Safe to use from any thread.
class CodeSpace {
public:
    CodeSpace();
    ~CodeSpace();
    CodeSpace(const CodeSpace&) = delete;
    CodeSpace& operator=(const CodeSpace&) = delete;

    bool is_available() const { return executable_ != nullptr; }
    size_t used() const;

    /// A place for code, aligned to a cache line; null when the space is full.
    const uint8_t* reserve(size_t bytes);
    /// The only way for code to get there. Any thread may run it once it has read its address with acquire.
    void publish(const uint8_t* place, std::span<const uint8_t> code);
    /// Takes back a place, with the size that was asked for, which no thread can be running any more.
    void release(std::span<const uint8_t> code);

private:
    size_t capacity_;
    uint8_t* executable_ = nullptr;
    uint8_t* writable_ = nullptr;
    mutable std::mutex mutex_;
    RangeAllocator free_{capacity_};
    size_t used_ = 0;
    size_t extent_ = 0;  // of all that has ever been used
    size_t written_ = 0;
};

}  // namespace purlin::vm
