#pragma once

#include <array>
#include <cstdlib>

namespace purlin::vm {

/// Memory for messages and the rows of tables. A message that another core sent would go back to that core's
/// allocator, and both would wait for it to travel. Kept here, it is still in this core's cache when it
/// carries the answer.
class SmallBlocks {
public:
    /// While one of these lives, its thread keeps a few blocks of each size.
    SmallBlocks() {
        // Reuse would hide a use after free from the sanitizer.
        for (Shelf& shelf : shelves) shelf.room = __has_feature(address_sanitizer) ? 0 : 32;
    }
    ~SmallBlocks() {
        for (Shelf& shelf : shelves) {
            while (shelf.first) std::free(take(shelf));
            shelf.room = 0;
        }
    }
    SmallBlocks(const SmallBlocks&) = delete;
    SmallBlocks& operator=(const SmallBlocks&) = delete;

    /// Null if there is no memory.
    static void* allocate(size_t bytes) {
        const size_t index = (bytes - 1) / step;
        if (index >= sizes) return std::malloc(bytes);
        return shelves[index].first ? take(shelves[index]) : std::malloc((index + 1) * step);
    }
    static void free(void* block, size_t bytes) {
        const size_t index = (bytes - 1) / step;
        if (index >= sizes || shelves[index].room == 0) return std::free(block);
        Shelf& shelf = shelves[index];
        *static_cast<void**>(block) = shelf.first;
        shelf = {block, shelf.room - 1};
    }

private:
    static constexpr size_t step = 16;
    static constexpr size_t sizes = 32;
    struct Shelf {
        void* first;
        size_t room;
    };

    static void* take(Shelf& shelf) {
        void* block = shelf.first;
        shelf = {*static_cast<void**>(block), shelf.room + 1};
        return block;
    }

    static inline thread_local constinit std::array<Shelf, sizes> shelves{};
};

}  // namespace purlin::vm
