#include "stdlib/nif/environment.hpp"
#include "vm/term/hash_trie.hpp"

using namespace purlin::stdlib::nif;

namespace {

/// Stores what `compute` makes of a map, unless `term` is no map or the result is none.
template <typename Compute>
int derive(ERL_NIF_TERM term, ERL_NIF_TERM* out, Compute&& compute) {
    const Term result = from_nif(term).is_map() ? Term(compute(Map(from_nif(term)))) : Term::none();
    if (!result.is_none()) *out = to_nif(result);
    return !result.is_none();
}

// An iterator's index is 0 before the first entry, and one more than the size after the last. For a large map
// its union holds the position of the nearest entry.

using IteratorPlace = decltype(ErlNifMapIterator::u);

Term root_of(const ErlNifMapIterator& iterator) { return from_nif(iterator.map).as<trie::HashMap>().root; }
bool is_flat(const ErlNifMapIterator& iterator) { return Map(from_nif(iterator.map)).is_flat(); }
bool is_at_entry(const ErlNifMapIterator& iterator) { return iterator.idx - 1 < iterator.size; }

void move(ErlNifMapIterator& iterator, trie::Direction direction) {
    const bool was_at_entry = is_at_entry(iterator);
    iterator.idx = direction == trie::Direction::forward ? iterator.idx + 1 : iterator.idx - 1;
    if (was_at_entry && is_at_entry(iterator) && !is_flat(iterator))
        iterator.u = std::bit_cast<IteratorPlace>(
            trie::step(root_of(iterator), std::bit_cast<trie::Position>(iterator.u), direction));
}

MapEntry entry_of(const ErlNifMapIterator& iterator) {
    if (!is_flat(iterator))
        return trie::entry_at(root_of(iterator), std::bit_cast<trie::Position>(iterator.u));
    auto& map = from_nif(iterator.map).as<FlatMap>();
    return {Tuple(map.keys)[iterator.idx - 1], map.values()[iterator.idx - 1]};
}

}  // namespace

ERL_NIF_TERM enif_make_new_map(ErlNifEnv* env) { return to_nif(Map::empty(env->heap())); }

int enif_get_map_size(ErlNifEnv* /*env*/, ERL_NIF_TERM term, size_t* size) {
    if (from_nif(term).is_map()) *size = Map(from_nif(term)).size();
    return from_nif(term).is_map();
}

int enif_get_map_value(ErlNifEnv* /*env*/, ERL_NIF_TERM term, ERL_NIF_TERM key, ERL_NIF_TERM* out) {
    return derive(term, out, [&](Map map) { return map.find(from_nif(key)); });
}

int enif_make_map_put(ErlNifEnv* env, ERL_NIF_TERM term, ERL_NIF_TERM key, ERL_NIF_TERM value,
                      ERL_NIF_TERM* out) {
    return derive(term, out, [&](Map map) { return map.put(env->heap(), from_nif(key), from_nif(value)); });
}

int enif_make_map_update(ErlNifEnv* env, ERL_NIF_TERM term, ERL_NIF_TERM key, ERL_NIF_TERM value,
                         ERL_NIF_TERM* out) {
    return derive(term, out,
                  [&](Map map) { return map.update(env->heap(), from_nif(key), from_nif(value)); });
}

int enif_make_map_remove(ErlNifEnv* env, ERL_NIF_TERM term, ERL_NIF_TERM key, ERL_NIF_TERM* out) {
    return derive(term, out, [&](Map map) { return map.remove(env->heap(), from_nif(key)); });
}

int enif_make_map_from_arrays(ErlNifEnv* env, ERL_NIF_TERM keys[], ERL_NIF_TERM values[], size_t count,
                              ERL_NIF_TERM* out) {
    std::vector<MapEntry> entries(count);
    for (size_t i = 0; i < count; ++i) entries[i] = {from_nif(keys[i]), from_nif(values[i])};
    const Map map = Map::from_entries(env->heap(), entries);
    if (map.size() == count) *out = to_nif(map);
    return map.size() == count;
}

int enif_map_iterator_create(ErlNifEnv* /*env*/, ERL_NIF_TERM term, ErlNifMapIterator* iterator,
                             ErlNifMapIteratorEntry start) {
    if (!from_nif(term).is_map() ||
        (start != ERL_NIF_MAP_ITERATOR_FIRST && start != ERL_NIF_MAP_ITERATOR_LAST))
        return 0;
    const bool is_forward = start == ERL_NIF_MAP_ITERATOR_FIRST;
    iterator->map = term;
    iterator->size = Map(from_nif(term)).size();
    iterator->idx = is_forward ? 1 : iterator->size;
    if (!is_flat(*iterator))
        iterator->u = std::bit_cast<IteratorPlace>(trie::start_of_walk(
            root_of(*iterator), is_forward ? trie::Direction::forward : trie::Direction::backward));
    return 1;
}

void enif_map_iterator_destroy(ErlNifEnv* /*env*/, ErlNifMapIterator* iterator) { iterator->size = 0; }
int enif_map_iterator_is_head(ErlNifEnv* /*env*/, ErlNifMapIterator* iterator) {
    return iterator->size == 0 || iterator->idx == 0;
}
int enif_map_iterator_is_tail(ErlNifEnv* /*env*/, ErlNifMapIterator* iterator) {
    return iterator->size == 0 || iterator->idx > iterator->size;
}

int enif_map_iterator_next(ErlNifEnv* /*env*/, ErlNifMapIterator* iterator) {
    if (iterator->idx <= iterator->size) move(*iterator, trie::Direction::forward);
    return iterator->idx <= iterator->size;
}

int enif_map_iterator_prev(ErlNifEnv* /*env*/, ErlNifMapIterator* iterator) {
    if (iterator->idx > 0) move(*iterator, trie::Direction::backward);
    return iterator->idx > 0;
}

int enif_map_iterator_get_pair(ErlNifEnv* /*env*/, ErlNifMapIterator* iterator, ERL_NIF_TERM* key,
                               ERL_NIF_TERM* value) {
    if (!is_at_entry(*iterator)) return 0;
    const MapEntry entry = entry_of(*iterator);
    *key = to_nif(entry.key);
    *value = to_nif(entry.value);
    return 1;
}
