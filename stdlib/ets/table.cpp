#include "stdlib/ets/table.hpp"

#include "vm/process/runtime.hpp"
#include "vm/term/verification.hpp"
#include "vm/world/blocking_pool.hpp"

namespace purlin::stdlib::ets {
namespace {

constexpr unsigned concurrent_shard_bits = 6;
/// More rows than this are freed off the scheduler.
constexpr size_t rows_freed_at_once = 20'000;

}  // namespace

Table::Table(Runtime& runtime, const TableOptions& options)
    : runtime_(runtime),
      options_(options),
      shard_bits_(options.write_concurrency == atom::false_ || is_ordered() ? 0 : concurrent_shard_bits) {
    const size_t count = size_t{1} << shard_bits_;
    shards_.reserve(count);
    while (shards_.size() < count) shards_.emplace_back(Store(options.type, options.key_index, shard_bits_));
}

std::optional<Key> Table::start_of_next(const Shard& shard) const {
    const auto next = static_cast<size_t>(&shard - shards_.data()) + 1;
    if (next == shards_.size()) return std::nullopt;
    return Key{Term::none(), static_cast<uint32_t>(next << (32 - shard_bits_))};
}

bool Table::walk(const Shard& shard, Key key, Direction direction, RowVisitor visit) const {
    if (!is_ordered()) return shard.store.hash_index().walk(key, visit);
    const auto skips = [&](Term other) {
        if (key.term.is_none()) return false;
        const int64_t order = compare_keys(other, key.term);
        return direction == Direction::forward ? order <= 0 : order >= 0;
    };
    return shard.store.tree_index().walk(direction, skips, visit);
}

void Table::verify() {
    for (Shard& shard : shards_) {
        const Locked<Access::read> locked(shard);
        size_t count = 0;
        walk(shard, {Term::none(), 0}, Direction::forward, [&](Row* newest) {
            for (const Row* row = newest; row; row = row->older, ++count)
                verify_packed({Term(row->tuple()).object(), row->words}, Literals::copy);
            PURLIN_ASSERT(shard.store.find(key_of(newest->tuple())) == newest);
            return true;
        });
        PURLIN_ASSERT(count == shard.store.size());
    }
}

Table::Usage Table::usage() {
    Usage usage{.words = (sizeof(Table) + shards_.size() * sizeof(Shard)) / sizeof(Term)};
    const Locked<Access::read> locked(shards_);
    for (const Shard& shard : shards_) {
        usage.rows += shard.store.size();
        usage.words += shard.store.words();
    }
    return usage;
}

size_t Table::take_rows(bool for_good) {
    std::vector<Store> taken;
    taken.reserve(shards_.size());
    size_t rows = 0;
    {
        const Locked<Access::write> locked(shards_);
        for (Shard& shard : shards_) {
            rows += taken.emplace_back(shard.store.take_all(shard_bits_)).size();
            shard.is_closed |= for_good;
        }
    }
    if (rows > rows_freed_at_once && !runtime_.halt_request())
        runtime_.blocking_pool().submit(vm::WorkKind::upkeep,
                                        [doomed = std::move(taken)] mutable { doomed.clear(); });
    return rows;
}

}  // namespace purlin::stdlib::ets
