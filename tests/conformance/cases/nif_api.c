// The library of nif_api.erl.
#include <erl_nif.h>
#include <string.h>
#include <unistd.h>

typedef ERL_NIF_TERM Term;
#define NIF(name) static Term name(ErlNifEnv* env, int argc, const Term argv[])

typedef struct {
    char bytes[8];
    ErlNifPid listener;
    int pipe[2];
} Object;

static ErlNifResourceType* object_type;

static void tell(ErlNifEnv* env, Object* object, const char* what) {
    ErlNifEnv* message_env = enif_alloc_env();
    enif_send(env, &object->listener, message_env, enif_make_atom(message_env, what));
    enif_free_env(message_env);
}

static void on_destroy(ErlNifEnv* env, void* object) { tell(env, object, "destroyed"); }
static void on_down(ErlNifEnv* env, void* object, ErlNifPid* pid, ErlNifMonitor* monitor) {
    tell(env, object, "down");
}
static void on_stop(ErlNifEnv* env, void* object, ErlNifEvent descriptor, int is_direct) {
    close(descriptor);
    tell(env, object, "stopped");
}

static int load(ErlNifEnv* env, void** private_data, Term argument) {
    const ErlNifResourceTypeInit callbacks = {on_destroy, on_stop, on_down};
    int status = -1;
    object_type = enif_open_resource_type_x(env, "object", &callbacks, ERL_NIF_RT_CREATE, NULL);
    if (object_type) enif_get_int(env, argument, &status);
    return status;
}

NIF(inspect) {
    const Term term = argv[0], no = enif_make_atom(env, "no");
    int narrow;
    unsigned length;
    ErlNifUInt64 wide;
    double real;
    ErlNifBinary bytes;
    char text[80];
    Term facts[10];
    Term* next = facts;
    *next++ = enif_make_int(env, enif_term_type(env, term));
    *next++ = enif_get_int(env, term, &narrow) ? enif_make_int(env, narrow) : no;
    *next++ = enif_get_uint64(env, term, &wide) ? enif_make_uint64(env, wide) : no;
    *next++ = enif_get_double(env, term, &real) ? enif_make_double(env, real) : no;
    *next++ = enif_get_atom(env, term, text, sizeof text, ERL_NIF_LATIN1) ? enif_make_atom(env, text) : no;
    *next++ = enif_make_int(env, enif_get_string(env, term, text, 6, ERL_NIF_LATIN1));
    *next++ = enif_get_list_length(env, term, &length) ? enif_make_uint(env, length) : no;
    *next++ = enif_inspect_iolist_as_binary(env, term, &bytes) && enif_realloc_binary(&bytes, bytes.size / 2)
                  ? enif_make_binary(env, &bytes)
                  : no;
    *next++ = enif_make_uint64(env, enif_hash(ERL_NIF_PHASH2, term, 0));
    enif_snprintf(text, sizeof text, "%03d %s %T", term != 0, "is", enif_is_list(env, term) ? term : no);
    *next++ = enif_make_string(env, text, ERL_NIF_LATIN1);
    return enif_make_list_from_array(env, facts, next - facts);
}

static Term copy_by_parts(ErlNifEnv* env, Term term) {
    Term head, tail;
    const Term* elements;
    int size;
    ErlNifMapIterator iterator;
    ErlNifBinary encoded;
    if (enif_get_list_cell(env, term, &head, &tail))
        return enif_make_list_cell(env, copy_by_parts(env, head), copy_by_parts(env, tail));
    if (enif_get_tuple(env, term, &size, &elements)) return enif_make_tuple_from_array(env, elements, size);
    if (enif_map_iterator_create(env, term, &iterator, ERL_NIF_MAP_ITERATOR_LAST)) {
        Term map = enif_make_new_map(env);
        for (; enif_map_iterator_get_pair(env, &iterator, &head, &tail);
             enif_map_iterator_prev(env, &iterator))
            enif_make_map_put(env, map, head, copy_by_parts(env, tail), &map);
        enif_map_iterator_destroy(env, &iterator);
        return map;
    }
    enif_term_to_binary(env, term, &encoded);
    enif_binary_to_term(env, encoded.data, encoded.size, &head, ERL_NIF_BIN2TERM_SAFE);
    enif_release_binary(&encoded);
    return head;
}

NIF(rebuild) { return copy_by_parts(env, argv[0]); }
NIF(raise_reason) { return enif_raise_exception(env, argv[0]); }
NIF(dirty) {
    return enif_make_tuple2(env, enif_make_int(env, enif_thread_type()),
                            enif_make_int(env, enif_is_current_process_alive(env)));
}

NIF(count_down) {
    long count, sum;
    int flags;
    if (!enif_get_long(env, argv[0], &count) || !enif_get_int(env, argv[1], &flags) ||
        !enif_get_long(env, argv[2], &sum))
        return enif_make_badarg(env);
    if (count == 0) return enif_make_tuple2(env, argv[2], enif_make_int(env, enif_thread_type()));
    const Term next[] = {enif_make_long(env, count - 1), argv[1], enif_make_long(env, sum + count)};
    return enif_schedule_nif(env, "count_down", flags, count_down, 3, next);
}

typedef struct {
    ErlNifEnv* env;
    Term message;
    ErlNifPid to;
} Letter;

static void* post(void* argument) {
    Letter* letter = argument;
    return enif_send(NULL, &letter->to, letter->env, letter->message) ? "sent" : "lost";
}

NIF(send_from_thread) {
    Letter letter = {enif_alloc_env()};
    ErlNifTid thread;
    void* outcome;
    letter.message = enif_make_copy(letter.env, argv[0]);
    enif_self(env, &letter.to);
    enif_thread_create("post", &thread, post, &letter, NULL);
    enif_thread_join(thread, &outcome);
    enif_free_env(letter.env);
    return enif_make_atom(env, outcome);
}

NIF(object) {
    Object* created = enif_alloc_resource(object_type, sizeof(Object));
    memcpy(created->bytes, "contents", sizeof created->bytes);
    enif_get_local_pid(env, argv[0], &created->listener);
    const Term term = enif_make_resource(env, created);
    enif_release_resource(created);
    return term;
}

static Object* object_of(ErlNifEnv* env, Term term) {
    void* found = NULL;
    enif_get_resource(env, term, object_type, &found);
    return found;
}

NIF(object_bytes) {
    Object* found = object_of(env, argv[0]);
    return found ? enif_make_resource_binary(env, found, found->bytes, sizeof found->bytes)
                 : enif_make_badarg(env);
}

NIF(watch) {
    ErlNifPid pid;
    ErlNifMonitor monitor;
    enif_get_local_pid(env, argv[1], &pid);
    if (enif_monitor_process(env, object_of(env, argv[0]), &pid, &monitor) != 0)
        return enif_make_atom(env, "dead");
    if (enif_is_identical(argv[2], enif_make_atom(env, "true"))) return enif_make_monitor_term(env, &monitor);
    return enif_make_int(env, enif_demonitor_process(env, object_of(env, argv[0]), &monitor));
}

NIF(select_pipe) {
    Object* owner = object_of(env, argv[0]);
    if (pipe(owner->pipe) != 0) return enif_make_badarg(env);
    const int status =
        enif_select(env, owner->pipe[0], ERL_NIF_SELECT_READ, owner, NULL, enif_make_atom(env, "undefined"));
    close(owner->pipe[1]);
    return enif_make_int(env, status);
}

NIF(close_pipe) {
    Object* owner = object_of(env, argv[0]);
    return enif_make_int(env, enif_select(env, owner->pipe[0], ERL_NIF_SELECT_STOP, owner, NULL,
                                          enif_make_atom(env, "undefined")) > 0);
}

NIF(queue) {
    ErlNifIOVec* vector = NULL;
    Term tail, result;
    unsigned skip;
    int count;
    if (!enif_inspect_iovec(env, 64, argv[0], &tail, &vector) || !enif_get_uint(env, argv[1], &skip))
        return enif_make_badarg(env);
    ErlNifIOQueue* bytes = enif_ioq_create(ERL_NIF_IOQ_NORMAL);
    enif_ioq_enqv(bytes, vector, 0);
    enif_ioq_enqv(bytes, vector, skip);
    enif_ioq_deq(bytes, skip, NULL);
    unsigned char* out = enif_make_new_binary(env, enif_ioq_size(bytes), &result);
    for (const SysIOVec* run = enif_ioq_peek(bytes, &count); count-- > 0; out += run++->iov_len)
        memcpy(out, run->iov_base, run->iov_len);
    enif_ioq_destroy(bytes);
    return result;
}

static ErlNifFunc functions[] = {{"inspect", 1, inspect},
                                 {"rebuild", 1, rebuild},
                                 {"raise", 1, raise_reason},
                                 {"count_down", 3, count_down},
                                 {"dirty", 0, dirty, ERL_NIF_DIRTY_JOB_IO_BOUND},
                                 {"send_from_thread", 1, send_from_thread},
                                 {"object", 1, object},
                                 {"object_bytes", 1, object_bytes},
                                 {"watch", 3, watch},
                                 {"select_pipe", 1, select_pipe},
                                 {"close_pipe", 1, close_pipe},
                                 {"queue", 2, queue}};

ERL_NIF_INIT(nif_api, functions, load, NULL, NULL, NULL)
