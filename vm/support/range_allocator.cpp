#include "vm/support/range_allocator.hpp"

#include <algorithm>

namespace purlin::vm {

void RangeAllocator::add(Range range) {
    if (range.size == 0) return;
    by_offset_.emplace(range.offset, range.size);
    by_size_.emplace(range.size, range.offset);
}

void RangeAllocator::remove(Range range) {
    by_offset_.erase(range.offset);
    by_size_.erase({range.size, range.offset});
}

std::optional<size_t> RangeAllocator::take(size_t size) {
    const auto best = by_size_.lower_bound({size, 0});
    if (best == by_size_.end()) return std::nullopt;
    const Range run{best->second, best->first};
    remove(run);
    add({run.offset + size, run.size - size});
    return run.offset;
}

RangeAllocator::Range RangeAllocator::give_back(Range range, size_t page) {
    size_t begin = range.offset;
    size_t end = range.offset + range.size;
    if (const auto after = by_offset_.find(end); after != by_offset_.end()) {
        end += after->second;
        remove({after->first, after->second});
    }
    if (auto before = by_offset_.lower_bound(begin); before != by_offset_.begin()) {
        --before;
        if (before->first + before->second == begin) {
            begin = before->first;
            remove({before->first, before->second});
        }
    }
    add({begin, end - begin});

    const auto down = [&](size_t offset) { return offset / page * page; };
    const auto up = [&](size_t offset) { return down(offset + page - 1); };
    const size_t first = std::max(up(begin), down(range.offset));
    const size_t last = std::min(down(end), up(range.offset + range.size));
    return first < last ? Range{first, last - first} : Range{};
}

}  // namespace purlin::vm
