#include <cstring>

#include "stdlib/nif/nif.hpp"
#include "stdlib/nif/object.hpp"
#include "vm/term/identifier.hpp"
#include "vm/world/blocking_pool.hpp"

using namespace purlin::stdlib::nif;

namespace {

Watch watch_of(const ErlNifMonitor& monitor) {
    Watch watch{};
    std::memcpy(static_cast<void*>(&watch), monitor.data, sizeof watch);
    return watch;
}

ErlNifMonitor monitor_of(Watch watch) {
    ErlNifMonitor monitor{};
    std::memcpy(monitor.data, &watch, sizeof watch);
    return monitor;
}

/// A monitor does not keep its object alive, so it names it by number.
void fire(Watch watch, uint64_t object_number) {
    const Ref<Resource> resource = Resource::find(object_number);
    auto* object = static_cast<Object*>(resource.get());
    if (!object || !object->remove_monitor(watch.ref)) return;
    ErlNifPid dead{to_nif(watch.pid)};
    ErlNifMonitor monitor = monitor_of(watch);
    const LaterDestructors after_the_call;
    object->notify(&ErlNifResourceTypeInit::down, &dead, &monitor);
}

/// The objects that monitor a process.
class Watchers final : public Attachment {
public:
    void on_exit(Process& self, Term /*reason*/) override {
        for (const auto& [ref, object] : std::exchange(objects, {}))
            fire({Term::from_raw(ref), self.pid()}, object);
    }

    std::map<Word, uint64_t> objects;  // by the monitor's reference
};

}  // namespace

void purlin::stdlib::nif::withdraw(const Object& object, Watch watch) {
    if (Runtime* runtime = object.type().get().library->runtime)
        runtime->deliver(watch.pid, make_task([watch](Process* process) {
                             if (process) process->attachment<Watchers>().objects.erase(watch.ref.raw());
                         }));
}

void purlin::stdlib::for_each_monitoring_resource(Process& process, FunctionRef<void(Resource&)> visit) {
    if (!process.extras_if_any()) return;
    for (const auto& [ref, number] : process.attachment<Watchers>().objects) {
        if (const Ref<Resource> resource = Resource::find(number)) visit(*resource);
    }
}

int enif_monitor_process(ErlNifEnv* env, void* data, const ErlNifPid* target, ErlNifMonitor* out) {
    Object& object = Object::holding(data);
    const auto [library, callbacks] = object.type().get();
    if (!callbacks.down || object.reference_count() == 0) return -1;
    Runtime* runtime = env && env->process ? &env->process->runtime() : library->runtime.load();
    if (!runtime || !runtime->is_alive(from_nif(target->pid))) return 1;
    const Watch watch{make_ref(), from_nif(target->pid)};
    if (out) *out = monitor_of(watch);
    object.publish();
    object.add_monitor(watch);
    // If the target has just died, the callback must still not run inside this call, whose caller may hold a
    // lock.
    runtime->deliver(watch.pid, make_task([runtime, watch, number = object.number()](Process* process) {
                         if (process)
                             process->attachment<Watchers>().objects.emplace(watch.ref.raw(), number);
                         else
                             runtime->blocking_pool().submit([watch, number] { fire(watch, number); });
                     }));
    return 0;
}

int enif_demonitor_process(ErlNifEnv* /*env*/, void* data, const ErlNifMonitor* monitor) {
    Object& object = Object::holding(data);
    const Watch watch = watch_of(*monitor);
    if (!object.remove_monitor(watch.ref)) return 1;
    withdraw(object, watch);
    return 0;
}

int enif_compare_monitors(const ErlNifMonitor* left, const ErlNifMonitor* right) {
    return std::memcmp(left->data, right->data, sizeof(Watch));
}
ERL_NIF_TERM enif_make_monitor_term(ErlNifEnv* /*env*/, const ErlNifMonitor* monitor) {
    return to_nif(watch_of(*monitor).ref);
}
