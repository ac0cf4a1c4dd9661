#include "stdlib/ets/scan.hpp"

#include "stdlib/ets/key_patterns.hpp"

namespace purlin::stdlib::ets {

Scan::Scan(Table& table, Term spec, Direction direction, Term position)
    : table_(table),
      direction_(direction),
      keys_(bound_keys(table, spec, direction)),
      position_(position.is_none() ? Key{position, 0} : table.key(position)) {
    if (table.is_ordered() && !keys_) key_pattern_ = common_key_pattern(table, spec);
}

size_t Scan::advance(Heap& heap, Access access, size_t count, Visitor visit) {
    if (!position_) return 0;
    if (keys_)
        return access == Access::read ? visit_bound_keys<Access::read>(visit)
                                      : visit_bound_keys<Access::write>(visit);
    return access == Access::read ? visit_range<Access::read>(heap, *position_, count, visit)
                                  : visit_range<Access::write>(heap, *position_, count, visit);
}

template <Access Mode>
size_t Scan::visit_bound_keys(Visitor visit) {
    position_.reset();
    if (!keys_) return 0;
    for (const Term term : *keys_) {
        const Key key = table_->key(term);
        Table::Shard& shard = table_->shard_of(key);
        const Table::Locked<Mode> locked(shard);
        if (Row* row = shard.store.find(key)) visit(shard.store, row);
    }
    return keys_->size();
}

bool Scan::gather(const Table::Shard& shard, Key start, size_t count, SmallVector<Row*, 256>& rows) const {
    // Positive for a key that lies before the pattern's range, in the direction of the scan.
    const auto side_of = [&](Term key) {
        const int order = compare_with_pattern(key_pattern_, key);
        return direction_ == Direction::forward ? order : -order;
    };
    const auto collect = [&](Row* row) {
        if (!key_pattern_.is_none() && side_of(table_->key_of(*row).term) < 0) return false;
        rows.push_back(row);
        return rows.size() < count;
    };
    if (start.term.is_none() && !key_pattern_.is_none())
        shard.store.tree_index().walk(direction_, [&](Term key) { return side_of(key) > 0; }, collect);
    else
        table_->walk(shard, start, direction_, collect);
    return rows.size() < count;
}

template <Access Mode>
size_t Scan::visit_range(Heap& heap, Key start, size_t count, Visitor visit) {
    Table::Shard& shard = table_->shard_of(start);
    const Table::Locked<Mode> locked(shard);
    SmallVector<Row*, 256> rows;
    const auto stop_at = [&](const Row& row) { position_ = {heap.copy(table_->key_of(row).term), row.hash}; };
    if (gather(shard, start, count, rows))
        position_ = table_->start_of_next(shard);
    else
        stop_at(*rows.back());
    for (Row* row : rows) {
        if (visit(shard.store, row)) continue;
        stop_at(*row);
        break;
    }
    return rows.size();
}

}  // namespace purlin::stdlib::ets
