// See nif_safety.erl.
#define _GNU_SOURCE
#include <erl_nif.h>
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#define NIF(name) static ERL_NIF_TERM name(ErlNifEnv* env, int count, const ERL_NIF_TERM arguments[])

typedef struct Link {
    struct Link* next;
    ErlNifPid to_tell;  // by the last of a chain
} Link;

static ErlNifResourceType *link_type, *watcher_type;
static pthread_mutex_t destructor_lock = PTHREAD_MUTEX_INITIALIZER;
static atomic_int steps_taken;

static void tell(const ErlNifPid* pid, ErlNifEnv* caller, const char* what) {
    ErlNifEnv* own = enif_alloc_env();
    enif_send(caller, pid, own, enif_make_atom(own, what));
    enif_free_env(own);
}

static void free_link(ErlNifEnv* env, void* data) {
    Link* link = data;
    pthread_mutex_lock(&destructor_lock);
    if (link->next)
        enif_release_resource(link->next);
    else
        tell(&link->to_tell, env, "freed");
    pthread_mutex_unlock(&destructor_lock);
}

static void ignore_down(ErlNifEnv* env, void* data, ErlNifPid* pid, ErlNifMonitor* monitor) {}

static int load(ErlNifEnv* env, void** data, ERL_NIF_TERM argument) {
    const ErlNifResourceTypeInit callbacks = {.down = ignore_down};
    link_type = enif_open_resource_type(env, NULL, "link", free_link, ERL_NIF_RT_CREATE, NULL);
    watcher_type = enif_open_resource_type_x(env, "watcher", &callbacks, ERL_NIF_RT_CREATE, NULL);
    return 0;
}

typedef struct {
    ErlNifEnv* env;
    ERL_NIF_TERM tuple;
} Kept;

static void* read_kept(void* data) {
    const Kept* kept = data;
    const ERL_NIF_TERM* elements = NULL;
    int size = 0;
    for (int i = 0; i < 1000; ++i) enif_get_tuple(kept->env, kept->tuple, &size, &elements);
    return (void*)elements;
}

NIF(share_tuple) {
    Kept kept = {enif_alloc_env()};
    kept.tuple = enif_make_copy(kept.env, arguments[0]);
    ErlNifTid thread;
    void* theirs = NULL;
    enif_thread_create("reader", &thread, read_kept, &kept, NULL);
    const void* ours = read_kept(&kept);
    enif_thread_join(thread, &theirs);
    const int is_shared = ours == theirs;
    enif_free_env(kept.env);
    return enif_make_int(env, is_shared);
}

// It reads with no environment, and with the wrong one.
NIF(reuse_address) {
    ERL_NIF_TERM seen = enif_make_list(env, 0);
    for (int i = 0; i < 4; ++i) {
        ErlNifEnv* own = enif_alloc_env();
        const ERL_NIF_TERM* elements = NULL;
        int size = 0;
        enif_get_tuple(i < 2 ? env : NULL, enif_make_tuple1(own, enif_make_int(own, i)), &size, &elements);
        seen = enif_make_list_cell(env, enif_make_copy(env, elements[0]), seen);
        enif_free_env(own);
    }
    return seen;
}

static ERL_NIF_TERM walk_to_end(ErlNifEnv* env, ErlNifMapIterator* iterator, int is_forward) {
    ERL_NIF_TERM pairs = enif_make_list(env, 0);
    for (ERL_NIF_TERM key, value; enif_map_iterator_get_pair(env, iterator, &key, &value);) {
        pairs = enif_make_list_cell(env, enif_make_tuple2(env, key, value), pairs);
        (is_forward ? enif_map_iterator_next : enif_map_iterator_prev)(env, iterator);
    }
    return pairs;
}

NIF(walk) {
    int is_forward = 0;
    enif_get_int(env, arguments[1], &is_forward);
    ErlNifMapIterator iterator;
    enif_map_iterator_create(env, arguments[0], &iterator,
                             is_forward ? ERL_NIF_MAP_ITERATOR_FIRST : ERL_NIF_MAP_ITERATOR_LAST);
    const ERL_NIF_TERM there = walk_to_end(env, &iterator, is_forward);
    (is_forward ? enif_map_iterator_prev : enif_map_iterator_next)(env, &iterator);
    const ERL_NIF_TERM back = walk_to_end(env, &iterator, !is_forward);
    enif_map_iterator_destroy(env, &iterator);
    return enif_make_tuple2(env, there, back);
}

static Link* make_chain(ErlNifEnv* env, int length) {
    Link* first = NULL;
    while (length-- > 0) {
        Link* link = enif_alloc_resource(link_type, sizeof *link);
        link->next = first;
        enif_self(env, &link->to_tell);
        first = link;
    }
    return first;
}

NIF(free_chain) {
    int length = 0;
    enif_get_int(env, arguments[0], &length);
    enif_release_resource(make_chain(env, length));
    return arguments[0];
}

NIF(release_locked) {
    pthread_mutex_lock(&destructor_lock);
    enif_release_resource(make_chain(env, 1));
    pthread_mutex_unlock(&destructor_lock);
    return enif_make_atom(env, "ok");
}

static void* measure_stack(void* bytes) {
    pthread_attr_t attributes;
    pthread_getattr_np(pthread_self(), &attributes);
    pthread_attr_getstacksize(&attributes, bytes);
    pthread_attr_destroy(&attributes);
    return NULL;
}

NIF(stack_kilowords) {
    ErlNifThreadOpts* options = enif_thread_opts_create("options");
    enif_get_int(env, arguments[0], &options->suggested_stack_size);
    ErlNifTid thread;
    size_t bytes = 0;
    enif_thread_create("measurer", &thread, measure_stack, &bytes, options);
    enif_thread_join(thread, NULL);
    enif_thread_opts_destroy(options);
    return enif_make_ulong(env, bytes / 1024 / sizeof(void*));
}

// A thread of the library's own, which may send whatever becomes of the caller.
static void* report_end(void* pid) {
    tell(pid, NULL, "ended");
    return NULL;
}

NIF(outlive) {
    if (++steps_taken > 1) return arguments[0];
    ErlNifPid observer;
    enif_get_local_pid(env, arguments[0], &observer);
    tell(&observer, env, "started");
    while (enif_is_current_process_alive(env)) usleep(1000);
    tell(&observer, env, "sent_when_dead");
    ErlNifTid thread;
    enif_thread_create("reporter", &thread, report_end, &observer, NULL);
    enif_thread_join(thread, NULL);
    return enif_schedule_nif(env, "outlive", ERL_NIF_DIRTY_JOB_IO_BOUND, outlive, count, arguments);
}

NIF(steps) { return enif_make_int(env, steps_taken); }

NIF(watch) {
    ErlNifPid pid;
    enif_get_local_pid(env, arguments[0], &pid);
    void* watcher = enif_alloc_resource(watcher_type, 1);
    enif_monitor_process(env, watcher, &pid, NULL);
    const ERL_NIF_TERM term = enif_make_resource(env, watcher);
    enif_release_resource(watcher);
    return term;
}

static ErlNifFunc functions[] = {{"share_tuple", 1, share_tuple},
                                 {"reuse_address", 0, reuse_address},
                                 {"walk", 2, walk},
                                 {"free_chain", 1, free_chain},
                                 {"release_locked", 0, release_locked},
                                 {"stack_kilowords", 1, stack_kilowords},
                                 {"outlive", 1, outlive, ERL_NIF_DIRTY_JOB_IO_BOUND},
                                 {"steps", 0, steps},
                                 {"watch", 1, watch}};
ERL_NIF_INIT(nif_safety, functions, load, NULL, NULL, NULL)
