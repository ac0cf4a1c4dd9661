#pragma once

#include "vm/memory/process_heap.hpp"

namespace purlin::vm {

/// The copying itself. ProcessHeap decides when to do which kind, and how much room to leave.
class Collection {
public:
    /// Moves the young terms that are live to a new chunk of `capacity` words, and those that had already
    /// survived once to the old generation, which must have room for them.
    static void minor(ProcessHeap& heap, RootSet roots, size_t capacity);
    /// Moves all young terms that are live to the old generation, which must have room for them.
    static void promote(ProcessHeap& heap, RootSet roots);
    /// Moves all live terms to a new old generation of `capacity` words.
    static void major(ProcessHeap& heap, RootSet roots, size_t capacity);
};

}  // namespace purlin::vm
