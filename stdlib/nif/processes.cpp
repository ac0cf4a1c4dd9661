#include <cstring>

#include "stdlib/nif/object.hpp"
#include "stdlib/ports/port.hpp"
#include "stdlib/ports/port_table.hpp"
#include "vm/process/registry.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/iodata.hpp"
#include "vm/world/blocking_pool.hpp"

using namespace purlin::stdlib::nif;

namespace {

/// What an ErlNifMonitor holds.
struct Watch {
    Term ref;
    Term pid;

    static Watch of(const ErlNifMonitor& monitor) {
        Watch watch{};
        std::memcpy(static_cast<void*>(&watch), monitor.data, sizeof watch);
        return watch;
    }
    ErlNifMonitor to_monitor() const {
        ErlNifMonitor monitor{};
        std::memcpy(monitor.data, this, sizeof *this);
        return monitor;
    }

    /// A monitor does not keep its object alive, so it names it by number.
    void fire(uint64_t object_number) const {
        const Ref<Resource> resource = Resource::find(object_number);
        auto* object = static_cast<Object*>(resource.get());
        if (!object || !object->remove_monitor(ref)) return;
        ErlNifPid dead{to_nif(pid)};
        ErlNifMonitor monitor = to_monitor();
        object->notify(&ErlNifResourceTypeInit::down, &dead, &monitor);
    }
};

/// The objects that monitor a process.
class Watchers final : public Attachment {
public:
    void on_exit(Process& self, Term /*reason*/) override {
        for (const auto& [ref, object] : std::exchange(objects, {}))
            Watch{Term::from_raw(ref), self.pid()}.fire(object);
    }

    std::map<Word, uint64_t> objects;  // by the monitor's reference
};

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
    if (!is_alive(runtime, from_nif(to->pid))) return 0;
    runtime->deliver(from_nif(to->pid), Signal::message(from_nif(message), sender(env)));
    return 1;
}

int enif_port_command(ErlNifEnv* env, const ErlNifPort* to, ErlNifEnv* /*message_env*/, ERL_NIF_TERM data) {
    Runtime* runtime = runtime_for(env, __builtin_return_address(0));
    const auto port =
        runtime ? runtime->service<purlin::stdlib::PortTable>().find(from_nif(to->port_id)) : nullptr;
    const auto size = iodata_size(from_nif(data));
    if (!port || !size) return 0;
    const purlin::stdlib::Port::Guard guard(*port);
    if (port->is_open())
        port->command(env && env->process ? sender(env) : port->owner(), from_nif(data), *size);
    return 1;
}

int enif_monitor_process(ErlNifEnv* env, void* data, const ErlNifPid* target, ErlNifMonitor* out) {
    Object& object = Object::holding(data);
    const auto [library, callbacks] = object.type().get();
    if (!callbacks.down) return -1;
    Runtime* runtime = env && env->process ? &env->process->runtime() : library->runtime.load();
    if (!is_alive(runtime, from_nif(target->pid))) return 1;
    const Watch watch{make_ref(), from_nif(target->pid)};
    if (out) *out = watch.to_monitor();
    object.publish();
    object.add_monitor(watch.ref);
    // If the target has just died, the callback must still not run inside this call, whose caller may hold a
    // lock.
    runtime->deliver(watch.pid, make_task([runtime, watch, number = object.number()](Process* process) {
                         if (process)
                             process->attachment<Watchers>().objects.emplace(watch.ref.raw(), number);
                         else
                             runtime->blocking_pool().submit([watch, number] { watch.fire(number); });
                     }));
    return 0;
}

int enif_demonitor_process(ErlNifEnv* /*env*/, void* data, const ErlNifMonitor* monitor) {
    Object& object = Object::holding(data);
    const Watch watch = Watch::of(*monitor);
    if (!object.remove_monitor(watch.ref)) return 1;
    if (Runtime* runtime = object.type().get().library->runtime)
        runtime->deliver(watch.pid, make_task([watch](Process* process) {
                             if (process) process->attachment<Watchers>().objects.erase(watch.ref.raw());
                         }));
    return 0;
}

int enif_compare_monitors(const ErlNifMonitor* left, const ErlNifMonitor* right) {
    return std::memcmp(left->data, right->data, sizeof(Watch));
}
ERL_NIF_TERM enif_make_monitor_term(ErlNifEnv* /*env*/, const ErlNifMonitor* monitor) {
    return to_nif(Watch::of(*monitor).ref);
}
