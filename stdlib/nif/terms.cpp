#include <algorithm>
#include <cmath>

#include "stdlib/natives/portable_hash.hpp"
#include "stdlib/nif/newer_api.hpp"
#include "vm/process/work_meter.hpp"
#include "vm/support/small_vector.hpp"
#include "vm/term/compare.hpp"
#include "vm/term/hash.hpp"
#include "vm/term/identifier.hpp"

using namespace purlin::stdlib::nif;

namespace {

template <typename Number>
int get_integer(ERL_NIF_TERM term, Number* out) {
    const auto store = [&](auto value) {
        const bool fits = value && std::in_range<Number>(*value);
        if (fits) *out = static_cast<Number>(*value);
        return fits;
    };
    if constexpr (std::is_signed_v<Number>) return store(to_int64(from_nif(term)));
    return store(to_uint64(from_nif(term)));
}

void collect(SmallVector<ERL_NIF_TERM>& words, unsigned count, va_list arguments) {
    while (words.size() < count) words.push_back(va_arg(arguments, ERL_NIF_TERM));
}

}  // namespace

int enif_is_atom(ErlNifEnv* /*env*/, ERL_NIF_TERM term) { return from_nif(term).is_atom(); }
int enif_is_binary(ErlNifEnv* /*env*/, ERL_NIF_TERM term) { return from_nif(term).is_binary(); }
int enif_is_ref(ErlNifEnv* /*env*/, ERL_NIF_TERM term) { return from_nif(term).is_ref(); }
int enif_is_fun(ErlNifEnv* /*env*/, ERL_NIF_TERM term) { return from_nif(term).is_fun(); }
int enif_is_pid(ErlNifEnv* /*env*/, ERL_NIF_TERM term) { return from_nif(term).is_pid(); }
int enif_is_port(ErlNifEnv* /*env*/, ERL_NIF_TERM term) { return from_nif(term).is_port(); }
int enif_is_list(ErlNifEnv* /*env*/, ERL_NIF_TERM term) { return from_nif(term).is_list(); }
int enif_is_tuple(ErlNifEnv* /*env*/, ERL_NIF_TERM term) { return from_nif(term).is_tuple(); }
int enif_is_number(ErlNifEnv* /*env*/, ERL_NIF_TERM term) { return from_nif(term).is_number(); }
int enif_is_map(ErlNifEnv* /*env*/, ERL_NIF_TERM term) { return from_nif(term).is_map(); }
int enif_is_empty_list(ErlNifEnv* /*env*/, ERL_NIF_TERM term) { return from_nif(term).is_nil(); }

int enif_get_int(ErlNifEnv* /*env*/, ERL_NIF_TERM term, int* out) { return get_integer(term, out); }
ERL_NIF_TERM enif_make_int(ErlNifEnv* env, int value) { return to_nif(env->heap().make_integer(value)); }
int enif_get_uint(ErlNifEnv* /*env*/, ERL_NIF_TERM term, unsigned* out) { return get_integer(term, out); }
ERL_NIF_TERM enif_make_uint(ErlNifEnv* env, unsigned value) {
    return to_nif(env->heap().make_integer(value));
}
int enif_get_long(ErlNifEnv* /*env*/, ERL_NIF_TERM term, long* out) { return get_integer(term, out); }
ERL_NIF_TERM enif_make_long(ErlNifEnv* env, long value) { return to_nif(env->heap().make_integer(value)); }
int enif_get_ulong(ErlNifEnv* /*env*/, ERL_NIF_TERM term, unsigned long* out) {
    return get_integer(term, out);
}
ERL_NIF_TERM enif_make_ulong(ErlNifEnv* env, unsigned long value) {
    return to_nif(env->heap().make_integer(value));
}

int enif_get_double(ErlNifEnv* /*env*/, ERL_NIF_TERM term, double* out) {
    if (from_nif(term).is_float()) *out = from_nif(term).float_value();
    return from_nif(term).is_float();
}

ERL_NIF_TERM enif_make_double(ErlNifEnv* env, double value) {
    return std::isfinite(value) ? to_nif(env->heap().make_float(value)) : enif_make_badarg(env);
}

ErlNifTermType enif_term_type(ErlNifEnv* /*env*/, ERL_NIF_TERM word) {
    const Term term = from_nif(word);
    if (term.is_atom()) return ERL_NIF_TERM_TYPE_ATOM;
    if (term.is_bitstring()) return ERL_NIF_TERM_TYPE_BITSTRING;
    if (term.is_float()) return ERL_NIF_TERM_TYPE_FLOAT;
    if (term.is_fun()) return ERL_NIF_TERM_TYPE_FUN;
    if (term.is_integer()) return ERL_NIF_TERM_TYPE_INTEGER;
    if (term.is_list()) return ERL_NIF_TERM_TYPE_LIST;
    if (term.is_map()) return ERL_NIF_TERM_TYPE_MAP;
    if (term.is_pid()) return ERL_NIF_TERM_TYPE_PID;
    if (term.is_port()) return ERL_NIF_TERM_TYPE_PORT;
    return term.is_ref() ? ERL_NIF_TERM_TYPE_REFERENCE : ERL_NIF_TERM_TYPE_TUPLE;
}

int enif_is_identical(ERL_NIF_TERM left, ERL_NIF_TERM right) {
    return exactly_equal(from_nif(left), from_nif(right));
}
int enif_compare(ERL_NIF_TERM left, ERL_NIF_TERM right) { return compare(from_nif(left), from_nif(right)); }
ERL_NIF_TERM enif_make_ref(ErlNifEnv* /*env*/) { return to_nif(make_ref()); }

ErlNifUInt64 enif_hash(ErlNifHash type, ERL_NIF_TERM term, ErlNifUInt64 salt) {
    constexpr uint32_t phash2_range = 1 << 27;
    WorkMeter unmetered;
    if (type == ERL_NIF_PHASH2)
        return purlin::stdlib::portable_hash2(unmetered, from_nif(term)) % phash2_range;
    return type == ERL_NIF_INTERNAL_HASH ? mix_hash(hash_term(from_nif(term)) + salt) >> 32 : 0;
}

ERL_NIF_TERM enif_make_copy(ErlNifEnv* env, ERL_NIF_TERM term) {
    // Only a process may share literals: nobody would tell a library that they are being purged.
    return to_nif(env->process ? env->heap().copy(from_nif(term))
                               : OwnedTerm(from_nif(term)).copy_to(env->heap()));
}

size_t enif_term_size(ERL_NIF_TERM term) {
    return packed_size(from_nif(term), Literals::copy) * sizeof(Term);
}

ERL_NIF_TERM enif_make_tuple_from_array(ErlNifEnv* env, const ERL_NIF_TERM elements[], unsigned count) {
    const Tuple tuple = env->heap().allocate_tuple(count);
    std::transform(elements, elements + count, tuple.begin(), from_nif);
    return to_nif(tuple);
}

ERL_NIF_TERM enif_make_list_from_array(ErlNifEnv* env, const ERL_NIF_TERM elements[], unsigned count) {
    Term list = Term::nil();
    while (count-- > 0) list = env->heap().make_cons(from_nif(elements[count]), list);
    return to_nif(list);
}

ERL_NIF_TERM enif_make_tuple(ErlNifEnv* env, unsigned count, ...) {
    SmallVector<ERL_NIF_TERM> elements;
    va_list arguments;
    va_start(arguments, count);
    collect(elements, count, arguments);
    va_end(arguments);
    return enif_make_tuple_from_array(env, elements.data(), count);
}

ERL_NIF_TERM enif_make_list(ErlNifEnv* env, unsigned count, ...) {
    SmallVector<ERL_NIF_TERM> elements;
    va_list arguments;
    va_start(arguments, count);
    collect(elements, count, arguments);
    va_end(arguments);
    return enif_make_list_from_array(env, elements.data(), count);
}

ERL_NIF_TERM enif_make_list_cell(ErlNifEnv* env, ERL_NIF_TERM head, ERL_NIF_TERM tail) {
    return to_nif(env->heap().make_cons(from_nif(head), from_nif(tail)));
}

int enif_get_list_cell(ErlNifEnv* /*env*/, ERL_NIF_TERM term, ERL_NIF_TERM* head, ERL_NIF_TERM* tail) {
    const Term list = from_nif(term);
    if (!list.is_cons()) return 0;
    *head = to_nif(list.head());
    *tail = to_nif(list.tail());
    return 1;
}

int enif_get_list_length(ErlNifEnv* /*env*/, ERL_NIF_TERM term, unsigned* out) {
    const auto length = list_length(from_nif(term));
    if (length) *out = static_cast<unsigned>(*length);
    return length.has_value();
}

int enif_make_reverse_list(ErlNifEnv* env, ERL_NIF_TERM term, ERL_NIF_TERM* out) {
    if (!list_length(from_nif(term))) return 0;
    Term reversed = Term::nil();
    for (const Term element : List(from_nif(term))) reversed = env->heap().make_cons(element, reversed);
    *out = to_nif(reversed);
    return 1;
}
