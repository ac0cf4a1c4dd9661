
#include "vm/semantics/maps.hpp"
#include "stdlib/natives/families.hpp"
#include "vm/support/small_vector.hpp"

namespace purlin::stdlib {
namespace {

using vm::semantics::bad_map;

constexpr size_t units_per_entry = 4;

Result bad_key(Process& self, Term key) { return raise(self.heap().make_tuple("badkey"_atom, key)); }
void charge_for(Process& self, size_t entries) {
    self.consume(entries * units_per_entry / WorkMeter::units_per_reduction);
}

Result get(Process& self, Term key, Term map) {
    if (!map.is_map()) return bad_map(self, map);
    const Term value = Map(map).find(key);
    return value.is_none() ? bad_key(self, key) : Result(value);
}

Result find(Process& self, Term key, Term map) {
    if (!map.is_map()) return bad_map(self, map);
    const Term value = Map(map).find(key);
    return value.is_none() ? atom::error : self.heap().make_tuple(atom::ok, value);
}

Result is_key(Process& self, Term key, Term map) {
    return map.is_map() ? Result(Term::boolean(!Map(map).find(key).is_none())) : bad_map(self, map);
}

Result put(Process& self, Term key, Term value, Term map) {
    return map.is_map() ? Result(Map(map).put(self.heap(), key, value)) : bad_map(self, map);
}

Result update(Process& self, Term key, Term value, Term map) {
    if (!map.is_map()) return bad_map(self, map);
    const Term updated = Map(map).update(self.heap(), key, value);
    return updated.is_none() ? bad_key(self, key) : Result(updated);
}

Result remove(Process& self, Term key, Term map) {
    return map.is_map() ? Result(Map(map).remove(self.heap(), key)) : bad_map(self, map);
}

Result take(Process& self, Term key, Term map) {
    if (!map.is_map()) return bad_map(self, map);
    const Term value = Map(map).find(key);
    return value.is_none() ? atom::error : self.heap().make_tuple(value, Map(map).remove(self.heap(), key));
}

Result merge(Process& self, Term left, Term right) {
    if (!left.is_map() || !right.is_map()) return bad_map(self, left.is_map() ? right : left);
    charge_for(self, std::min(Map(left).size(), Map(right).size()));
    return Map(left).merge(self.heap(), Map(right));
}

/// `project` may allocate nothing but the `Extra` words that it is given for each entry.
template <size_t Extra, typename Project>
Term list_entries(Process& self, Map map, Term tail, Project&& project) {
    if (map.size() == 0) return tail;
    charge_for(self, map.size());
    constexpr size_t stride = 2 + Extra;
    Term* const first = self.heap().allocate(stride * map.size());
    Term* cell = first;
    const auto add = [&](Term key, Term value) {
        Term* const here = std::exchange(cell, cell + stride);
        here[0] = project(MapEntry{key, value}, here + 2);
        here[1] = Term::cons_at(here + stride);
    };
    if (map.is_flat()) {
        auto& flat = Term(map).as<FlatMap>();
        for (size_t i = 0, size = flat.size(); i < size; ++i) add(Tuple(flat.keys)[i], flat.values()[i]);
    } else {
        map.for_each(add);
    }
    (cell - stride)[1] = tail;
    return Term::cons_at(first);
}

Term entry_as_pair(MapEntry entry, Term* words) {
    words[0] = Term::from_raw(make_header(Kind::tuple, 2));
    words[1] = entry.key;
    words[2] = entry.value;
    return Term::boxed_at(words);
}

template <Term MapEntry::* Part>
Result list_parts(Process& self, Term map) {
    if (!map.is_map()) return bad_map(self, map);
    return list_entries<0>(self, Map(map), Term::nil(),
                           [](MapEntry entry, Term* /*extra*/) { return entry.*Part; });
}

Result from_list(Process& self, Term list) {
    SmallVector<MapEntry> entries;
    for (; list.is_cons() && list.head().is_tuple(2); list = list.tail())
        entries.push_back({Tuple(list.head())[0], Tuple(list.head())[1]});
    if (!list.is_nil()) return badarg();
    charge_for(self, entries.size());
    return Map::from_entries(self.heap(), entries);
}

Term from_keys(Process& self, List keys, Term value) {
    SmallVector<MapEntry> entries;
    for (const Term key : keys) entries.push_back({key, value});
    charge_for(self, entries.size());
    return Map::from_entries(self.heap(), entries);
}

/// With `iterator`, a chain of {Key, Value, Next} that ends in `none` or in [Cursor | Map]. With a list,
/// every entry in front of that list.
Result map_next(Process& self, size_t cursor, Map map, Term mode) {
    Heap& heap = self.heap();
    if (mode.is_list() && cursor == 0) return list_entries<3>(self, map, mode, entry_as_pair);
    if (mode != "iterator"_atom) return badarg();
    Term chain = Term::nil();
    Term* hole = &chain;
    const uint64_t next = map.visit_batch(cursor, [&](Term key, Term value) {
        *hole = heap.make_tuple(key, value, Term::nil());
        hole = &Tuple(*hole)[2];
    });
    *hole = next == 0 ? "none"_atom : heap.make_cons(Term::small(next), map);
    return chain.is_cons() ? badarg() : Result(chain);
}

/// The same chain for an ordered iterator, whose cursor is the list of keys still to come.
Result map_next_by_keys(Heap& heap, Term keys, Map map) {
    Term chain = Term::nil();
    Term* hole = &chain;
    for (size_t count = 0; keys.is_cons() && count < FlatMap::max_size; ++count, keys = keys.tail()) {
        const Term value = map.find(keys.head());
        if (value.is_none()) return badarg();
        *hole = heap.make_tuple(keys.head(), value, Term::nil());
        hole = &Tuple(*hole)[2];
    }
    if (!keys.is_list()) return badarg();
    *hole = keys.is_nil() ? "none"_atom : heap.make_cons(keys, map);
    return chain;
}

Result map_next_in_any_order(Process& self, Term cursor, Map map, Term mode) {
    if (Parameter<size_t>::accepts(cursor))
        return map_next(self, Parameter<size_t>::convert(self, cursor), map, mode);
    return mode == "iterator"_atom ? map_next_by_keys(self.heap(), cursor, map) : badarg();
}

Result map_to_tuple_keys(Process& self, Term map) {
    if (!map.is_map()) return bad_map(self, map);
    return Map(map).is_flat() ? Result(map.as<FlatMap>().keys) : badarg();
}

}  // namespace

void register_map_natives(NativeTable& table) {
    table.add<get>("maps", "get");
    table.add<find>("maps", "find");
    table.add<is_key>("maps", "is_key");
    table.add<put>("maps", "put");
    table.add<update>("maps", "update");
    table.add<remove>("maps", "remove");
    table.add<take>("maps", "take");
    table.add<merge>("maps", "merge");
    table.add<list_parts<&MapEntry::key>>("maps", "keys");
    table.add<list_parts<&MapEntry::value>>("maps", "values");
    table.add<from_list>("maps", "from_list");
    table.add<from_keys>("maps", "from_keys");
    table.add<map_next>("erts_internal", "map_next").until(25);
    table.add<map_next_in_any_order>("erts_internal", "map_next").since(26);
    table.add<map_to_tuple_keys>("erts_internal", "map_to_tuple_keys");
}

}  // namespace purlin::stdlib
