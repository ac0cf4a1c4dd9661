#pragma once

#include <cstdint>

#include "vm/memory/process_heap.hpp"

namespace purlin::vm {

/// A process's `max_heap_size`; see heap_limit.hpp. It is one word, so that a spawn reads the node's without
/// a lock.
struct MaxHeapSize {
    static constexpr int64_t max_words = (int64_t{1} << 59) - 1;

    bool operator==(const MaxHeapSize&) const = default;

    uint64_t words : 61 = 0;  // 0 is no limit
    bool kill : 1 = true;
    bool log : 1 = true;
    bool counts_binaries : 1 = false;  // those outside the heap that it refers to
};

/// What a process starts with, unless it is spawned with options.
struct HeapSettings {
    static constexpr uint32_t default_min_words = ProcessHeap::default_min_words;
    static constexpr uint32_t default_min_binary_words = 46422;

    MaxHeapSize max_size;
    uint32_t min_words = default_min_words;
    uint32_t min_binary_words = default_min_binary_words;
    bool off_heap_messages = false;
};

/// The stock VM's heaps come in a series of sizes, and programs see a minimum rounded up to one of them.
constexpr uint32_t round_heap_size(int64_t words) {
    constexpr uint32_t last_by_sum = 833026;
    uint32_t size = 12;
    for (uint32_t next = 38; size < words && size < INT32_MAX;) {
        const uint32_t after = next < last_by_sum ? size + next + 1 : next + next / 5;
        size = next;
        next = after;
    }
    return size;
}

}  // namespace purlin::vm
