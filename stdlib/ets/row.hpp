#pragma once

#include <memory>

#include "vm/support/callback.hpp"
#include "vm/term/packing.hpp"
#include "vm/term/tuple.hpp"

namespace purlin::stdlib::ets {
using namespace vm;  // NOLINT(google-build-using-namespace): tables are written in the VM's vocabulary

struct Row;
struct RowDeleter {
    void operator()(Row* row) const;
};
using RowPtr = std::unique_ptr<Row, RowDeleter>;

/// One stored object, packed behind this header. An index holds the newest row of each key.
struct Row {
    static RowPtr make(Term tuple, uint32_t hash);

    Tuple tuple() const { return Tuple(Term::boxed_at(this + 1)); }
    Term copy_to(Heap& heap) const {
        return Unpacker(heap, {reinterpret_cast<const Term*>(this + 1), words})(tuple());
    }
    Term copy_element_to(Heap& heap, size_t index) const;
    size_t footprint_words() const { return words + sizeof(Row) / sizeof(Term); }

    Row* older = nullptr;  // with the same key, in a bag
    Handle* handles = nullptr;
    Row* next = nullptr;  // in a hash bucket
    uint32_t hash = 0;
    uint32_t words = 0;
};

/// A key, with its hash if its table needs one.
struct Key {
    Term term;
    uint32_t hash;
};

enum class Direction : uint8_t { forward, backward };

/// Returns whether to go on. It must not change the index that it visits.
using RowVisitor = FunctionRef<bool(Row*)>;

}  // namespace purlin::stdlib::ets
