// What versions 2.17 and 2.18 added to erl_nif.h; see nif_newer_api.erl.
#include <erl_nif.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

static atomic_int threads_left, is_halting;
static int statuses[4];

static void say(const char* text) {
    puts(text);
    (void)fflush(stdout);
}

static void on_halt(void* data) {
    say(data);
    is_halting = 1;
}

static void on_unload_thread(void* data) {
    threads_left -= data && enif_thread_type() == ERL_NIF_THR_NORMAL_SCHEDULER;
}

static int load(ErlNifEnv* env, void** data, ERL_NIF_TERM argument) {
    *data = "halting";
    statuses[0] = enif_set_option(env, ERL_NIF_OPT_DELAY_HALT);
    statuses[1] = enif_set_option(env, ERL_NIF_OPT_ON_HALT, on_halt);
    statuses[2] = enif_set_option(env, ERL_NIF_OPT_ON_HALT, on_halt);
    statuses[3] = enif_set_option(env, (ErlNifOption)3, on_unload_thread);
    ErlNifSysInfo info;
    enif_system_info(&info, sizeof info);
    threads_left = statuses[3] == 0 ? info.scheduler_threads : 0;
    return 0;
}

static void unload(ErlNifEnv* env, void* data) {
    ErlNifPid pid;
    if (enif_whereis_pid(env, enif_make_atom(env, "nif_watcher"), &pid))
        enif_send(env, &pid, NULL,
                  enif_make_tuple2(env, enif_make_atom(env, "unloaded"), enif_make_int(env, threads_left)));
}

static ERL_NIF_TERM options(ErlNifEnv* env, int argc, const ERL_NIF_TERM argv[]) {
    ErlNifSysInfo info;
    enif_system_info(&info, sizeof info);
    return enif_make_list7(env, enif_make_int(env, statuses[0]), enif_make_int(env, statuses[1]),
                           enif_make_int(env, statuses[2]), enif_make_int(env, statuses[3]),
                           enif_make_int(env, enif_set_option(env, ERL_NIF_OPT_DELAY_HALT)),
                           enif_make_int(env, info.nif_minor_version),
                           enif_make_string(env, info.otp_release, ERL_NIF_LATIN1));
}

static ErlNifCharEncoding encoding_of(ErlNifEnv* env, ERL_NIF_TERM name) {
    return enif_is_identical(name, enif_make_atom(env, "utf8")) ? ERL_NIF_UTF8 : ERL_NIF_LATIN1;
}

static ERL_NIF_TERM from_bytes(ErlNifEnv* env, int argc, const ERL_NIF_TERM argv[]) {
    const ErlNifCharEncoding encoding = encoding_of(env, argv[1]);
    ErlNifBinary bytes;
    enif_inspect_binary(env, argv[0], &bytes);
    const char* text = (const char*)bytes.data;
    ERL_NIF_TERM made = enif_make_int(env, 0);
    ERL_NIF_TERM found = made;
    if (!enif_make_new_atom_len(env, text, bytes.size, &made, encoding))
        return enif_make_atom(env, "refused");
    enif_make_existing_atom_len(env, text, bytes.size, &found, encoding);
    return enif_make_tuple3(env, made, found, enif_make_string_len(env, text, bytes.size, encoding));
}

static ERL_NIF_TERM to_bytes(ErlNifEnv* env, int argc, const ERL_NIF_TERM argv[]) {
    const ErlNifCharEncoding encoding = encoding_of(env, argv[1]);
    const int is_atom = enif_is_atom(env, argv[0]);
    char text[6] = "";
    unsigned length = 0;
    const int is_text =
        (is_atom ? enif_get_atom_length : enif_get_string_length)(env, argv[0], &length, encoding);
    const int written =
        (is_atom ? enif_get_atom : enif_get_string)(env, argv[0], text, sizeof text, encoding);
    return enif_make_tuple4(env, enif_make_int(env, is_text), enif_make_uint(env, length),
                            enif_make_int(env, written),
                            enif_make_string(env, written ? text : "", ERL_NIF_LATIN1));
}

static ERL_NIF_TERM measure(ErlNifEnv* env, int argc, const ERL_NIF_TERM argv[]) {
#if ERL_NIF_MINOR_VERSION >= 18
    unsigned index = 0;
    const int is_atom = enif_get_atom_cache_index(env, argv[0], &index);
    return enif_make_tuple4(env, enif_make_uint64(env, enif_term_size(argv[0])), enif_make_int(env, is_atom),
                            enif_make_uint(env, enif_max_atom_cache_index()),
                            enif_make_int(env, index <= enif_max_atom_cache_index()));
#else
    return argv[0];
#endif
}

static ERL_NIF_TERM outlast_halt(ErlNifEnv* env, int argc, const ERL_NIF_TERM argv[]) {
    ErlNifPid pid;
    enif_get_local_pid(env, argv[0], &pid);
    enif_send(env, &pid, NULL, enif_make_atom(env, "started"));
    while (!is_halting) usleep(1000);
    usleep(50000);
    say("finished");
    return argv[0];
}

static ErlNifFunc functions[] = {{"options", 0, options},
                                 {"from_bytes", 2, from_bytes},
                                 {"to_bytes", 2, to_bytes},
                                 {"measure", 1, measure},
                                 {"outlast_halt", 1, outlast_halt, ERL_NIF_DIRTY_JOB_IO_BOUND}};

ERL_NIF_INIT(nif_newer_library, functions, load, NULL, NULL, unload)
