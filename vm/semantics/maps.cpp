#include "vm/semantics/maps.hpp"

#include "vm/process/native.hpp"
#include "vm/term/compare.hpp"
#include "vm/term/layout.hpp"
#include "vm/term/short_runs.hpp"

namespace purlin::vm::semantics {
namespace {

std::span<const MapEntry> entries_of(const Term* arguments) {
    return {reinterpret_cast<const MapEntry*>(arguments + 2),
            static_cast<size_t>(arguments[1].small_value())};
}

/// Changes several values of a flat map in one copy. None if a key is missing.
Term replace_values(Heap& heap, Term map, std::span<const MapEntry> entries) {
    const Tuple keys(map.as<FlatMap>().keys);
    const size_t size = keys.size();
    const Term copy = heap.allocate_object(Kind::flat_map, size + 1);
    copy_words(copy.object() + 1, map.object() + 1, size + 1);
    for (const MapEntry entry : entries) {
        size_t index = short_runs.find(keys.begin(), size, entry.key);
        if (index >= size && !entry.key.is_word_comparable()) {
            for (index = 0; index < size && !exactly_equal(keys[index], entry.key);) ++index;
        }
        if (index >= size) return Term::none();
        copy.as<FlatMap>().values()[index] = entry.value;
    }
    return copy;
}

/// The one that an error names: stock sorts an instruction's keys as it loads them.
Term least_missing_key(Map map, std::span<const MapEntry> entries) {
    Term least = Term::none();
    for (const MapEntry& entry : entries)
        if (map.find(entry.key).is_none() && (least.is_none() || compare_exactly(entry.key, least) < 0))
            least = entry.key;
    return least;
}

}  // namespace

Result bad_map(Process& self, Term term) { return raise(self.heap().make_tuple("badmap"_atom, term)); }

Result map_get(Process& /*self*/, const Term* arguments) {
    const Term value = arguments[1].is_map() ? Map(arguments[1]).find(arguments[0]) : Term::none();
    return value.is_none() ? badarg() : value;
}

Result map_put(Process& self, const Term* arguments) {
    if (!arguments[0].is_map()) return bad_map(self, arguments[0]);
    Map map(arguments[0]);
    const std::span<const MapEntry> entries = entries_of(arguments);
    if (entries.size() == 1) return map.put(self.heap(), entries[0].key, entries[0].value);
    if (map.is_flat() && entries.size() > 1 && entries.size() <= map.size()) {
        if (const Term replaced = replace_values(self.heap(), map, entries); !replaced.is_none())
            return replaced;
    }
    for (const MapEntry& entry : entries) map = map.put(self.heap(), entry.key, entry.value);
    return map;
}

Result map_update(Process& self, const Term* arguments) {
    Term map = arguments[0];
    if (!map.is_map()) return bad_map(self, map);
    if (Map(map).is_flat()) {
        if (const Term replaced = replace_values(self.heap(), map, entries_of(arguments));
            !replaced.is_none())
            return replaced;
    }
    for (const MapEntry& entry : entries_of(arguments)) {
        map = Map(map).update(self.heap(), entry.key, entry.value);
        if (map.is_none())
            return raise(self.heap().make_tuple("badkey"_atom,
                                                least_missing_key(Map(arguments[0]), entries_of(arguments))));
    }
    return map;
}

}  // namespace purlin::vm::semantics
