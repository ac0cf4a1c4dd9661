#pragma once

#include <array>
#include <atomic>
#include <cstdint>

#include "vm/support/shards.hpp"

namespace purlin::vm {

/// A count that every scheduler changes often, and that is seldom read. Each has a cache line of its own.
class SpreadCount {
public:
    void add(size_t amount) { own().fetch_add(static_cast<int64_t>(amount), std::memory_order_relaxed); }
    void remove(size_t amount) { own().fetch_sub(static_cast<int64_t>(amount), std::memory_order_relaxed); }
    size_t total() const {
        int64_t sum = 0;
        for (const Part& part : parts_) sum += part.value.load(std::memory_order_relaxed);
        return sum < 0 ? 0 : static_cast<size_t>(sum);  // it may see a removal and not yet the addition
    }

private:
    struct alignas(64) Part {
        std::atomic<int64_t> value = 0;
    };
    std::atomic<int64_t>& own() { return parts_[this_shard % parts_.size()].value; }

    std::array<Part, 32> parts_;
};

}  // namespace purlin::vm
