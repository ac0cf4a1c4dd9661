#include "vm/term/map.hpp"

#include <algorithm>

#include "vm/support/small_vector.hpp"
#include "vm/term/compare.hpp"
#include "vm/term/hash.hpp"
#include "vm/term/hash_trie.hpp"
#include "vm/term/layout.hpp"
#include "vm/term/short_runs.hpp"

namespace purlin::vm {
namespace {

using Entries = SmallVector<MapEntry, 2 * FlatMap::max_size>;
constexpr size_t absent = SIZE_MAX;

/// The caller fills in the values.
FlatMap& allocate_flat(Heap& heap, Tuple keys) {
    auto& flat = heap.allocate_object(Kind::flat_map, keys.size() + 1).as<FlatMap>();
    flat.keys = keys;
    return flat;
}

Map as_map(FlatMap& flat) { return Map(Term::boxed_at(&flat)); }

Map make_hash_map(Heap& heap, Term root, size_t size) {
    const Term term = heap.allocate_object(Kind::hash_map, 2);
    term.as<trie::HashMap>().size = Term::small(size);
    term.as<trie::HashMap>().root = root;
    return Map(term);
}

Term root_of(Term map) { return map.as<trie::HashMap>().root; }

/// For a key that may equal another word.
[[gnu::noinline]] size_t index_of_equal(const Term* keys, size_t size, Term key) {
    if (key.is_tuple() && Tuple(key).size() != 0) {
        // Such keys tend to share a tag and differ at the end, so one look there rules most of them out.
        const size_t last = Tuple(key).size() - 1;
        const Term end = Tuple(key)[last];
        const Word header = key.header();
        for (size_t i = 0; i < size; ++i) {
            if (!keys[i].is_boxed() || keys[i].header() != header) continue;
            const Term other_end = Tuple(keys[i])[last];
            if (other_end != end && (end.is_word_comparable() || other_end.is_word_comparable())) continue;
            if (exactly_equal(keys[i], key)) return i;
        }
    } else if (key.is_bitstring()) {
        for (size_t i = 0; i < size; ++i) {
            if (keys[i].is_bitstring() && Bitstring(keys[i]).bit_size() == Bitstring(key).bit_size() &&
                exactly_equal(keys[i], key))
                return i;
        }
    } else {
        for (size_t i = 0; i < size; ++i) {
            if (exactly_equal(keys[i], key)) return i;
        }
    }
    return absent;
}

size_t index_of(FlatMap& flat, Term key) {
    const Term* keys = Tuple(flat.keys).begin();
    if (const size_t index = short_runs.find(keys, flat.size(), key); index < flat.size()) return index;
    return key.is_word_comparable() ? absent : index_of_equal(keys, flat.size(), key);
}

/// As compare_exactly, but without a call for the usual keys: small integers, and tuples of them and of tags.
[[gnu::always_inline]] inline int64_t order_of_keys(Term one, Term other) {
    if (one.is_small() && other.is_small()) return one.small_value() - other.small_value();
    if (one.is_tuple(2) && other.is_tuple(2) && Tuple(one)[0] == Tuple(other)[0] &&
        Tuple(one)[1].is_small() && Tuple(other)[1].is_small())
        return Tuple(one)[1].small_value() - Tuple(other)[1].small_value();
    return compare_exactly(one, other);
}

/// The first of some keys that is not before `key`. It halves without a branch.
size_t place_of(Tuple keys, Term key) {
    if (keys.size() == 0) return 0;
    size_t low = 0;
    for (size_t size = keys.size(); size > 1; size -= size / 2)
        low += size / 2 & static_cast<size_t>(order_of_keys(keys[low + size / 2 - 1], key) >> 63);
    return low + (order_of_keys(keys[low], key) < 0 ? 1 : 0);
}

Map with_value(Heap& heap, FlatMap& flat, size_t index, Term value) {
    if (flat.values()[index] == value) return as_map(flat);
    FlatMap& copy = allocate_flat(heap, Tuple(flat.keys));
    copy_words(copy.values(), flat.values(), flat.size());  // a vector would wait for the last update
    copy.values()[index] = value;
    return as_map(copy);
}

Map from_sorted(Heap& heap, std::span<const MapEntry> entries) {
    const Tuple keys = heap.allocate_tuple(entries.size());
    FlatMap& flat = allocate_flat(heap, keys);
    for (size_t i = 0; i < entries.size(); ++i) {
        keys[i] = entries[i].key;
        flat.values()[i] = entries[i].value;
    }
    return as_map(flat);
}

/// An insertion sort that drops duplicates; input is short, and often sorted already.
Map from_few(Heap& heap, std::span<MapEntry> entries) {
    size_t size = 0;
    for (const MapEntry entry : entries) {
        size_t place = size;
        int64_t order = 1;
        while (place > 0 && (order = order_of_keys(entry.key, entries[place - 1].key)) < 0) --place;
        if (order == 0) {
            entries[place - 1].value = entry.value;
            continue;
        }
        for (size_t i = size++; i > place; --i) entries[i] = entries[i - 1];
        entries[place] = entry;
    }
    return from_sorted(heap, entries.first(size));
}

[[gnu::noinline]] Map outgrow(Heap& heap, Map map, MapEntry added) {
    Entries entries;
    map.for_each([&](Term key, Term value) { entries.push_back({key, value}); });
    entries.push_back(added);
    return Map::from_entries(heap, entries);
}

Map from_small_trie(Heap& heap, Term root) {
    Entries entries;
    trie::for_each(root, [&](Term key, Term value) { entries.push_back({key, value}); });
    return from_few(heap, entries);
}

Map merge_flat(Heap& heap, FlatMap& left, FlatMap& right) {
    Entries merged;
    const Tuple left_keys(left.keys);
    const Tuple right_keys(right.keys);
    size_t l = 0;
    size_t r = 0;
    while (l < left.size() || r < right.size()) {
        int64_t order = l == left.size() ? 1 : -1;
        if (l < left.size() && r < right.size()) order = order_of_keys(left_keys[l], right_keys[r]);
        merged.push_back(order < 0 ? MapEntry{left_keys[l], left.values()[l]}
                                   : MapEntry{right_keys[r], right.values()[r]});
        l += order <= 0 ? 1 : 0;
        r += order >= 0 ? 1 : 0;
    }
    if (merged.size() == right.size()) return as_map(right);
    if (merged.size() > FlatMap::max_size) return Map::from_entries(heap, merged);
    if (merged.size() > left.size()) return from_sorted(heap, merged);
    FlatMap& result = allocate_flat(heap, left_keys);
    for (size_t i = 0; i < merged.size(); ++i) result.values()[i] = merged[i].value;
    return as_map(result);
}

}  // namespace

Map Map::empty(Heap& heap) { return from_sorted(heap, {}); }

Map Map::from_entries(Heap& heap, std::span<MapEntry> entries) {
    if (entries.size() <= FlatMap::max_size) return from_few(heap, entries);
    const trie::Built built = trie::build(heap, entries);
    return built.size > FlatMap::max_size ? make_hash_map(heap, built.root, built.size)
                                          : from_small_trie(heap, built.root);
}

Map Map::of(Heap& heap, std::initializer_list<MapEntry> entries) {
    Entries copy;
    for (const MapEntry entry : entries) copy.push_back(entry);
    return from_entries(heap, copy);
}

Term Map::find(Term key) const {
    if (!is_flat()) return trie::find(root_of(term_), hash_term(key), key);
    const size_t index = index_of(term_.as<FlatMap>(), key);
    return index == absent ? Term::none() : term_.as<FlatMap>().values()[index];
}

Map Map::put(Heap& heap, Term key, Term value) const {
    if (!is_flat()) {
        bool added = false;
        const Term root = trie::put(heap, root_of(term_), hash_term(key), {key, value}, added);
        return root == root_of(term_) ? *this : make_hash_map(heap, root, size() + (added ? 1 : 0));
    }
    auto& flat = term_.as<FlatMap>();
    const Tuple old_keys(flat.keys);
    const size_t count = flat.size();
    if (const size_t index = short_runs.find(old_keys.begin(), count, key); index < count)
        return with_value(heap, flat, index, value);
    const size_t place = place_of(old_keys, key);
    if (place < count && exactly_equal(old_keys[place], key)) return with_value(heap, flat, place, value);
    if (count == FlatMap::max_size) return outgrow(heap, *this, {key, value});
    const Tuple keys = heap.allocate_tuple(count + 1);
    FlatMap& result = allocate_flat(heap, keys);
    short_runs.insert(keys.begin(), old_keys.begin(), count + 1, place, key);
    short_runs.insert(result.values(), flat.values(), count + 1, place, value);
    return as_map(result);
}

Term Map::update(Heap& heap, Term key, Term value) const {
    if (!is_flat()) {
        const Map result = put(heap, key, value);
        return result.size() == size() ? result : Term::none();
    }
    const size_t index = index_of(term_.as<FlatMap>(), key);
    return index == absent ? Term::none() : with_value(heap, term_.as<FlatMap>(), index, value);
}

Map Map::remove(Heap& heap, Term key) const {
    if (is_flat()) {
        auto& flat = term_.as<FlatMap>();
        const size_t index = index_of(flat, key);
        if (index == absent) return *this;
        const Tuple keys = heap.allocate_tuple(flat.size() - 1);
        FlatMap& result = allocate_flat(heap, keys);
        short_runs.omit(keys.begin(), Tuple(flat.keys).begin(), keys.size(), index);
        short_runs.omit(result.values(), flat.values(), keys.size(), index);
        return as_map(result);
    }
    const uint64_t hash = hash_term(key);
    if (trie::find(root_of(term_), hash, key).is_none()) return *this;
    const Term root = trie::remove(heap, root_of(term_), hash, key);
    return size() - 1 > FlatMap::max_size ? make_hash_map(heap, root, size() - 1)
                                          : from_small_trie(heap, root);
}

Map Map::merge(Heap& heap, Map other) const {
    if (other.size() == 0 || term_ == other.term_) return *this;
    if (size() == 0) return other;
    if (is_flat() && other.is_flat()) return merge_flat(heap, term_.as<FlatMap>(), other.term_.as<FlatMap>());
    if (other.is_flat()) {
        Map result = *this;
        other.for_each([&](Term key, Term value) { result = result.put(heap, key, value); });
        return result;
    }
    if (is_flat()) {
        Map result = other;
        for_each([&](Term key, Term value) {
            if (other.find(key).is_none()) result = result.put(heap, key, value);
        });
        return result;
    }
    size_t common = 0;
    const Term root = trie::merge(heap, root_of(term_), root_of(other.term_), common);
    return make_hash_map(heap, root, size() + other.size() - common);
}

void Map::for_each(Visitor visit) const {
    if (!is_flat()) {
        trie::for_each(root_of(term_), visit);
        return;
    }
    auto& flat = term_.as<FlatMap>();
    for (size_t i = 0; i < flat.size(); ++i) visit(Tuple(flat.keys)[i], flat.values()[i]);
}

uint64_t Map::visit_batch(uint64_t cursor, Visitor visit) const {
    if (!is_flat()) return trie::visit_batch(root_of(term_), cursor, visit);
    if (cursor == 0) for_each(visit);
    return 0;
}

}  // namespace purlin::vm
