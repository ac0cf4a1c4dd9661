#include <algorithm>

#include "stdlib/ets/natives.hpp"
#include "vm/support/features.hpp"

namespace purlin::stdlib::ets {
namespace {

using Reading = Table::Locked<Access::read>;
using Writing = Table::Locked<Access::write>;

enum class Existing : uint8_t { overwrite, refuse };

template <Existing Policy>
Result insert_one(Table& table, Term object) {
    const Key key = table.key_of(object);
    RowPtr row = Row::make(object, key.hash);
    Table::Shard& shard = table.shard_of(key);
    const Writing locked(shard);
    if (Policy == Existing::refuse && shard.store.find(key)) return atom::false_;
    row = shard.store.insert(std::move(row));
    return atom::true_;
}

template <Existing Policy>
Result insert_all(Process& self, Table& table, Term objects) {
    std::vector<RowPtr> rows;
    for (; objects.is_cons() && table.can_hold(objects.head()); objects = objects.tail()) {
        rows.push_back(Row::make(objects.head(), table.key_of(objects.head()).hash));
        self.consume(1);
    }
    if (!objects.is_nil()) return badarg();
    if (table.options().type == TableType::bag && !self.runtime().has(Feature::ordered_bag_inserts))
        std::ranges::reverse(rows);

    const auto store_of = [&](const RowPtr& row) -> Store& {
        return table.shard_of(table.key_of(*row)).store;
    };
    const auto is_present = [&](const RowPtr& row) {
        return store_of(row).find(table.key_of(*row)) != nullptr;
    };
    const Writing locked(table.shards());
    if (Policy == Existing::refuse && std::ranges::any_of(rows, is_present)) return atom::false_;
    for (RowPtr& row : rows) {
        Store& store = store_of(row);
        row = store.insert(std::move(row));
    }
    return atom::true_;
}

template <Existing Policy>
Result insert(Process& self, Table& table, Term objects) {
    if (objects.is_cons() && objects.tail().is_nil() && objects.head().is_tuple()) objects = objects.head();
    return table.can_hold(objects) ? insert_one<Policy>(table, objects)
                                   : insert_all<Policy>(self, table, objects);
}

/// Calls `use(store, key)` with the key's shard locked.
template <Access Mode, typename Use>
Result with_key(Table& table, Term term, Use&& use) {
    const Key key = table.key(term);
    Table::Shard& shard = table.shard_of(key);
    const Table::Locked<Mode> locked(shard);
    return use(shard.store, key);
}

Result lookup(Process& self, Table& table, Term term) {
    return with_key<Access::read>(
        table, term, [&](Store& store, Key key) { return copy_rows(self.heap(), store.find(key)); });
}

Result member(Process& /*self*/, Table& table, Term term) {
    return with_key<Access::read>(
        table, term, [](Store& store, Key key) { return Term::boolean(store.find(key) != nullptr); });
}

/// Without a `fallback`, a missing key is an error.
Result lookup_element_or(Process& self, Table& table, Term term, Term position, Term fallback) {
    if (!position.is_small() || position.small_value() < 1) return badarg();
    const auto index = static_cast<size_t>(position.small_value() - 1);
    return with_key<Access::read>(table, term, [&](Store& store, Key key) -> Result {
        const Row* row = store.find(key);
        if (!row) return fallback.is_none() ? badarg().because("badkey"_atom) : fallback;
        Term elements = Term::nil();
        for (; row; row = row->older) {
            if (index >= row->tuple().size()) return badarg();
            const Term element = row->copy_element_to(self.heap(), index);
            if (table.has_unique_keys()) return element;
            elements = self.heap().make_cons(element, elements);
        }
        return elements;
    });
}

Result lookup_element(Process& self, Table& table, Term key, Term position) {
    return lookup_element_or(self, table, key, position, Term::none());
}

Result erase(Process& /*self*/, Table& table, Term term) {
    return with_key<Access::write>(table, term, [](Store& store, Key key) {
        store.erase(key);
        return atom::true_;
    });
}

Result take(Process& self, Table& table, Term term) {
    return with_key<Access::write>(table, term, [&](Store& store, Key key) {
        const Term objects = copy_rows(self.heap(), store.find(key));
        store.erase(key);
        return objects;
    });
}

Result delete_object(Process& /*self*/, Table& table, Term object) {
    if (!table.can_hold(object)) return badarg();
    return with_key<Access::write>(
        table, Tuple(object)[table.options().key_index], [&](Store& store, Key key) {
            if (Row* newest = store.find(key))
                store.erase_if(newest, [&](const Row& row) { return exactly_equal(row.tuple(), object); });
            return atom::true_;
        });
}

Term delete_all(Process& /*self*/, Table& table, Term /*unused*/) { return Term::small(table.clear()); }

/// What a step of a traversal gives.
enum class Yield : uint8_t { key, key_and_objects };

Term key_after(Process& self, Table& table, Key start, Direction direction, Yield yield) {
    Term found = end_of_table();
    const auto take_key = [&](Row* row) {
        found = self.heap().copy(table.key_of(*row).term);
        if (yield == Yield::key_and_objects)
            found = self.heap().make_tuple(found, copy_rows(self.heap(), row));
        return false;
    };
    for (std::optional<Key> key = start; key;) {
        Table::Shard& shard = table.shard_of(*key);
        const Reading locked(shard);
        if (!table.walk(shard, *key, direction, take_key)) break;
        key = table.start_of_next(shard);
    }
    return found;
}

template <Direction Way, Yield What = Yield::key>
Term first(Process& self, Table& table) {
    return key_after(self, table, {Term::none(), 0}, Way, What);
}

template <Direction Way, Yield What = Yield::key>
Result next(Process& self, Table& table, Term key) {
    const bool is_place = table.is_ordered()
                              ? key != end_of_table()
                              : table.is_fixed || member(self, table, key).value == atom::true_;
    if (!is_place) return badarg();
    return key_after(self, table, table.key(key), Way, What);
}

/// A slot of an ordered table is one object, and of a hash table a fixed share of the hashes.
Result slot(Process& self, Table& table, Term position) {
    constexpr unsigned hash_slot_shift = 24;
    const size_t slots = table.is_ordered() ? table.usage().rows : size_t{1} << (32 - hash_slot_shift);
    if (!position.is_small() || static_cast<size_t>(position.small_value()) > slots) return badarg();
    auto index = static_cast<size_t>(position.small_value());
    if (index == slots) return end_of_table();

    const Key start{Term::none(), table.is_ordered() ? 0 : static_cast<uint32_t>(index << hash_slot_shift)};
    Table::Shard& shard = table.shard_of(start);
    const Reading locked(shard);
    Term objects = Term::nil();
    table.walk(shard, start, Direction::forward, [&](Row* row) {
        if (table.is_ordered() && index-- != 0) return true;
        if (!table.is_ordered() && row->hash >> hash_slot_shift != index) return false;
        objects = copy_rows(self.heap(), row, objects);
        return !table.is_ordered();
    });
    return objects;
}

}  // namespace

void register_object_natives(NativeTable& table) {
    add_writer<insert<Existing::overwrite>>(table, "insert");
    add_writer<insert<Existing::refuse>>(table, "insert_new");
    add_reader<lookup>(table, "lookup");
    add_reader<member>(table, "member");
    add_reader<lookup_element>(table, "lookup_element");
    add_reader<lookup_element_or>(table, "lookup_element").since(26);
    add_writer<erase>(table, "delete");
    add_writer<take>(table, "take");
    add_writer<delete_object>(table, "delete_object");
    add_writer<delete_all>(table, "internal_delete_all");
    add_reader<first<Direction::forward>>(table, "first");
    add_reader<first<Direction::backward>>(table, "last");
    add_reader<next<Direction::forward>>(table, "next");
    add_reader<next<Direction::backward>>(table, "prev");
    add_reader<first<Direction::forward, Yield::key_and_objects>>(table, "first_lookup").since(27);
    add_reader<first<Direction::backward, Yield::key_and_objects>>(table, "last_lookup").since(27);
    add_reader<next<Direction::forward, Yield::key_and_objects>>(table, "next_lookup").since(27);
    add_reader<next<Direction::backward, Yield::key_and_objects>>(table, "prev_lookup").since(27);
    add_reader<slot>(table, "slot");
    table.add<&TableNative<Access::read, first<Direction::forward>>::call>("erts_internal", "ets_raw_first");
    table.add<&TableNative<Access::read, next<Direction::forward>>::call>("erts_internal", "ets_raw_next");
}

}  // namespace purlin::stdlib::ets
