#pragma once

#include "stdlib/ets/table.hpp"
#include "vm/support/small_vector.hpp"

namespace purlin::stdlib::ets {

/// Goes through the keys that a match specification could match, a batch at a time. It holds no lock between
/// batches, and visits every key that is in the table throughout exactly once.
class Scan {
public:
    /// Borrows `spec`. It starts after `position`, unless that is none.
    Scan(Table& table, Term spec, Direction direction, Term position);

    /// Gets a key's newest row, with its shard locked, and returns whether to go on. If it goes on, it may
    /// have changed that key.
    using Visitor = FunctionRef<bool(Store&, Row*)>;
    /// Visits at most `count` keys, and returns how many. It keeps its position on `heap`.
    size_t advance(Heap& heap, Access access, size_t count, Visitor visit);

    bool is_finished() const { return !position_; }
    /// The last key visited, after a visitor has asked to stop.
    Term position() const { return position_ ? position_->term : Term::none(); }

private:
    template <Access Mode>
    size_t visit_bound_keys(Visitor visit);
    template <Access Mode>
    size_t visit_range(Heap& heap, Key start, size_t count, Visitor visit);
    /// False if there are more.
    bool gather(const Table::Shard& shard, Key start, size_t count, SmallVector<Row*, 256>& rows) const;

    Ref<Table> table_;
    Direction direction_;
    std::optional<std::vector<Term>> keys_;
    Term key_pattern_ = Term::none();  // bounds the part of an ordered table to visit
    std::optional<Key> position_;
};

}  // namespace purlin::stdlib::ets
