#include "stdlib/nif/environment.hpp"

using namespace purlin::stdlib::nif;

namespace {

/// Stores what `compute` makes of a map, unless `term` is no map or the result is none.
template <typename Compute>
int derive(ERL_NIF_TERM term, ERL_NIF_TERM* out, Compute&& compute) {
    const Term result = from_nif(term).is_map() ? Term(compute(Map(from_nif(term)))) : Term::none();
    if (!result.is_none()) *out = to_nif(result);
    return !result.is_none();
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

// An iterator lists the keys and the values on the heap. Its index is 0 before the first entry, and one more
// than the size after the last.

int enif_map_iterator_create(ErlNifEnv* env, ERL_NIF_TERM term, ErlNifMapIterator* iterator,
                             ErlNifMapIteratorEntry start) {
    if (!from_nif(term).is_map() ||
        (start != ERL_NIF_MAP_ITERATOR_FIRST && start != ERL_NIF_MAP_ITERATOR_LAST))
        return 0;
    const Map map(from_nif(term));
    auto* keys = reinterpret_cast<ERL_NIF_TERM*>(env->heap().allocate_tuple(2 * map.size()).begin());
    ERL_NIF_TERM* values = keys + map.size();
    *iterator = {.map = term,
                 .size = map.size(),
                 .idx = start == ERL_NIF_MAP_ITERATOR_FIRST ? 1 : map.size(),
                 .u = {.flat = {keys, values}}};
    map.for_each([&](Term key, Term value) {
        *keys++ = to_nif(key);
        *values++ = to_nif(value);
    });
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
    if (iterator->idx <= iterator->size) ++iterator->idx;
    return iterator->idx <= iterator->size;
}

int enif_map_iterator_prev(ErlNifEnv* /*env*/, ErlNifMapIterator* iterator) {
    if (iterator->idx > 0) --iterator->idx;
    return iterator->idx > 0;
}

int enif_map_iterator_get_pair(ErlNifEnv* /*env*/, ErlNifMapIterator* iterator, ERL_NIF_TERM* key,
                               ERL_NIF_TERM* value) {
    if (iterator->idx - 1 >= iterator->size) return 0;
    *key = iterator->u.flat.ks[iterator->idx - 1];
    *value = iterator->u.flat.vs[iterator->idx - 1];
    return 1;
}
