#include "vm/term/gmp_memory.hpp"

#include <gmp.h>

#include <algorithm>
#include <cstdlib>
#include <new>
#include <span>
#include <utility>

namespace purlin::vm {
namespace {

thread_local GmpMemory* current = nullptr;

}  // namespace

/// GMP has one set for the OS process. For its other users, such as a NIF library, these act as its own do.
struct GmpMemory::Hooks {
    static void* checked(void* block) {
        if (block) return block;
        if (!current) std::abort();
        throw std::bad_alloc();
    }
    static void** place_of(void* block) {
        if (!current) return nullptr;
        const std::span taken(current->blocks_.data(), current->count_);
        const auto found = std::ranges::find(taken, block);
        return found == taken.end() ? nullptr : &*found;
    }

    static void* allocate(size_t size) {
        void* block = checked(std::malloc(size));
        if (current && current->count_ < current->blocks_.size()) current->blocks_[current->count_++] = block;
        return block;
    }
    static void* resize(void* block, size_t /*old_size*/, size_t size) {
        void** place = place_of(block);
        void* moved = checked(std::realloc(block, size));
        if (place) *place = moved;
        return moved;
    }
    static void release(void* block, size_t /*size*/) {
        if (void** place = place_of(block)) *place = current->blocks_[--current->count_];
        std::free(block);
    }

    // Set before main, so that a host program's own choice comes later and stands.
    static inline const bool are_set = (mp_set_memory_functions(allocate, resize, release), true);
};

// NOLINTNEXTLINE(cppcoreguidelines-pro-type-member-init): only the first `count_` blocks are read
GmpMemory::GmpMemory() : outer_(std::exchange(current, this)) {}

GmpMemory::~GmpMemory() {
    while (count_ != 0) std::free(blocks_[--count_]);
    current = outer_;
}

}  // namespace purlin::vm
