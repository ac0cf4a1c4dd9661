#pragma once

#include <cstddef>
#include <map>
#include <optional>
#include <set>

namespace purlin::vm {

/// Hands out parts of a reserved range, by best fit. It only keeps the books, and takes no lock.
class RangeAllocator {
public:
    struct Range {
        size_t offset = 0;
        size_t size = 0;
    };

    explicit RangeAllocator(size_t size) { add({0, size}); }

    /// The offset; nothing if no free run is so long.
    std::optional<size_t> take(size_t size);
    /// Gives the whole pages that have become free, which the OS may have back.
    Range give_back(Range range, size_t page);

private:
    void add(Range range);
    void remove(Range range);

    std::map<size_t, size_t> by_offset_;
    std::set<std::pair<size_t, size_t>> by_size_;
};

}  // namespace purlin::vm
