#pragma once

#include <span>

#include "vm/support/callback.hpp"
#include "vm/term/heap.hpp"

namespace purlin::vm {

struct MapEntry {
    Term key;
    Term value;
};

/// A map of at most `max_size` keys: a sorted tuple of keys, which updates share, and then the values.
struct FlatMap {
    static constexpr size_t max_size = 32;

    Word header;
    Term keys;
    size_t size() const { return header_words(header) - 1; }
    Term* values() { return &keys + 1; }
};

/// A view of a term that is known to be a map. Small maps iterate in key order, large ones in hash order.
class Map {
public:
    explicit Map(Term term) : term_(term) {}
    operator Term() const { return term_; }

    static Map empty(Heap& heap);
    /// Of equal keys the last wins. `entries` is reordered.
    static Map from_entries(Heap& heap, std::span<MapEntry> entries);
    static Map of(Heap& heap, std::initializer_list<MapEntry> entries);

    bool is_flat() const { return term_.kind() == Kind::flat_map; }
    size_t size() const {
        return is_flat() ? term_.as<FlatMap>().size() : static_cast<size_t>(term_.object()[1].small_value());
    }
    /// The value of `key`, or none.
    Term find(Term key) const;

    Map put(Heap& heap, Term key, Term value) const;
    /// The map with a new value for `key`, or none if it has no such key.
    Term update(Heap& heap, Term key, Term value) const;
    Map remove(Heap& heap, Term key) const;
    /// Values of `other` win.
    Map merge(Heap& heap, Map other) const;

    using Visitor = FunctionRef<void(Term key, Term value)>;
    void for_each(Visitor visit) const;
    /// Visits a few dozen entries from `cursor` on, in the order of for_each. The first cursor is 0; the
    /// result is the next, which fits a small integer, or 0 at the end. Any cursor is safe.
    uint64_t visit_batch(uint64_t cursor, Visitor visit) const;

private:
    Term term_;
};

}  // namespace purlin::vm
