#include "stdlib/nif/library.hpp"
#include "stdlib/ports/port.hpp"
#include "stdlib/ports/port_table.hpp"
#include "vm/process/registry.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/iodata.hpp"

using namespace purlin::stdlib::nif;

namespace {

bool store_if(bool is_right, Term id, ERL_NIF_TERM& out) {
    if (is_right) out = to_nif(id);
    return is_right;
}

bool is_alive(Runtime* runtime, Term id) { return runtime && id != atom::undefined && runtime->is_alive(id); }
Term whereis(Runtime* runtime, Term name) {
    return runtime && name.is_atom() ? runtime->registry().whereis(name) : Term::none();
}
Term sender(const ErlNifEnv* env) { return env && env->process ? env->process->pid() : Term::none(); }

}  // namespace

ErlNifPid* enif_self(ErlNifEnv* env, ErlNifPid* out) {
    return store_if(env->process, sender(env), out->pid) ? out : nullptr;
}
int enif_get_local_pid(ErlNifEnv* /*env*/, ERL_NIF_TERM term, ErlNifPid* out) {
    return store_if(from_nif(term).is_local_pid(), from_nif(term), out->pid);
}
int enif_get_local_port(ErlNifEnv* /*env*/, ERL_NIF_TERM term, ErlNifPort* out) {
    return store_if(from_nif(term).is_local_port(), from_nif(term), out->port_id);
}
void enif_set_pid_undefined(ErlNifPid* pid) { pid->pid = to_nif(atom::undefined); }
int enif_is_pid_undefined(const ErlNifPid* pid) { return from_nif(pid->pid) == atom::undefined; }

int enif_is_current_process_alive(ErlNifEnv* env) {
    return env->process && !env->process->runtime().halt_request() &&
           env->process->runtime().is_alive(env->process->pid());
}
int enif_is_process_alive(ErlNifEnv* env, ErlNifPid* pid) {
    return is_alive(runtime_for(env, __builtin_return_address(0)), from_nif(pid->pid));
}
int enif_is_port_alive(ErlNifEnv* env, ErlNifPort* port) {
    return is_alive(runtime_for(env, __builtin_return_address(0)), from_nif(port->port_id));
}

int enif_whereis_pid(ErlNifEnv* env, ERL_NIF_TERM name, ErlNifPid* out) {
    const Term id = whereis(runtime_for(env, __builtin_return_address(0)), from_nif(name));
    return store_if(id.is_local_pid(), id, out->pid);
}

int enif_whereis_port(ErlNifEnv* env, ERL_NIF_TERM name, ErlNifPort* out) {
    const Term id = whereis(runtime_for(env, __builtin_return_address(0)), from_nif(name));
    return store_if(id.is_local_port(), id, out->port_id);
}

int enif_send(ErlNifEnv* env, const ErlNifPid* to, ErlNifEnv* /*message_env*/, ERL_NIF_TERM message) {
    Runtime* runtime = runtime_for(env, __builtin_return_address(0));
    if (has_lost_process(env) || !is_alive(runtime, from_nif(to->pid))) return 0;
    runtime->deliver(from_nif(to->pid), Signal::message(from_nif(message), sender(env)));
    return 1;
}

int enif_port_command(ErlNifEnv* env, const ErlNifPort* to, ErlNifEnv* /*message_env*/, ERL_NIF_TERM data) {
    Runtime* runtime = runtime_for(env, __builtin_return_address(0));
    const auto port =
        runtime ? runtime->service<purlin::stdlib::PortTable>().find(from_nif(to->port_id)) : nullptr;
    const auto size = iodata_size(from_nif(data));
    if (!port || !size || has_lost_process(env)) return 0;
    const purlin::stdlib::Port::Guard guard(*port);
    if (port->is_open())
        port->command(env && env->process ? sender(env) : port->owner(), from_nif(data), *size);
    return 1;
}
