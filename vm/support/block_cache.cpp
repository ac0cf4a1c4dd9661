#include "vm/support/block_cache.hpp"

#include <algorithm>
#include <cstdlib>

#include "vm/support/spin_lock.hpp"

namespace purlin::vm {
namespace {

constexpr size_t step = size_t{64} << 10;
/// Lets a power of two and a header share a size with a little less.
constexpr size_t slack = size_t{8} << 10;
constexpr size_t largest = (size_t{2} << 20) + slack;
// Reuse would hide a use after free from the sanitizer.
constexpr size_t budget = __has_feature(address_sanitizer) ? 0 : size_t{8} << 20;

bool is_cached(size_t size) { return size >= step && size <= std::min(largest, budget); }
size_t rounded(size_t size) { return (size - slack + step - 1) / step * step + slack; }

struct Spare {
    void* block;
    size_t size;
};

// Like the allocator behind it, this belongs to the OS process.
SpinLock lock;
Spare spares[budget / step + 1];  // oldest first
size_t spare_count = 0;
size_t spare_bytes = 0;

void* take(size_t index) {
    const Spare spare = spares[index];
    std::copy(spares + index + 1, spares + spare_count--, spares + index);
    spare_bytes -= spare.size;
    return spare.block;
}

}  // namespace

void* allocate_block(size_t size) {
    if (!is_cached(size)) [[likely]]
        return std::malloc(size);
    size = rounded(size);
    {
        const SpinGuard guard(lock);
        for (size_t index = spare_count; index-- != 0;)
            if (spares[index].size == size) return take(index);
    }
    return std::malloc(size);
}

void free_block(void* block, size_t size) {
    while (is_cached(size)) {
        void* oldest = nullptr;
        {
            const SpinGuard guard(lock);
            if (spare_bytes + rounded(size) <= budget) {
                spare_bytes += (spares[spare_count++] = {block, rounded(size)}).size;
                return;
            }
            oldest = take(0);
        }
        std::free(oldest);
    }
    std::free(block);
}

void empty_block_cache() {
    for (;;) {
        void* block = nullptr;
        {
            const SpinGuard guard(lock);
            if (spare_count == 0) return;
            block = take(spare_count - 1);
        }
        std::free(block);
    }
}

}  // namespace purlin::vm
