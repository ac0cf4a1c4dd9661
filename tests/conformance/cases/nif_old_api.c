// A library with the layouts that erl_nif.h had before version 2.7; see nif_old_api.erl.
#include <erl_nif.h>

static ERL_NIF_TERM inspect(ErlNifEnv* env, int count, const ERL_NIF_TERM arguments[]) {
    ErlNifBinary binary;
    binary.__spare__[1] = env;  // past the end of the old struct
    enif_inspect_binary(env, arguments[0], &binary);
    return enif_make_tuple2(env, enif_make_ulong(env, binary.size),
                            enif_make_int(env, binary.__spare__[1] == env));
}

static ERL_NIF_TERM second(ErlNifEnv* env, int count, const ERL_NIF_TERM arguments[]) {
    return enif_make_atom(env, "second");
}

static struct {
    const char* name;
    unsigned arity;
    ERL_NIF_TERM (*function)(ErlNifEnv*, int, const ERL_NIF_TERM[]);
} functions[] = {{"inspect", 1, inspect}, {"second", 0, second}};

ErlNifEntry* nif_init(void) {
    static ErlNifEntry entry = {.major = 2,
                                .minor = MINOR,
                                .name = "nif_old_api",
                                .num_of_funcs = 2,
                                .funcs = (ErlNifFunc*)functions,
                                .vm_variant = ERL_NIF_VM_VARIANT,
                                .min_erts = "erts-12.0"};
    return &entry;
}
