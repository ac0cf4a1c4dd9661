#include "stdlib/trace/session_handles.hpp"

#include "stdlib/trace/call_tracing.hpp"
#include "vm/process/observer.hpp"
#include "vm/world/blocking_pool.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

void clean_up(Runtime& runtime, const SessionPtr& session) {
    untrace_functions(runtime, session);
    runtime.service<Observer>().set(Observer::Monitoring{.session = session->id});
    runtime.service<Sessions>().remove(*session);
}

/// A strong handle is {Reference, WeakHandle}. The session ends with the last copy of that reference.
struct SessionOwner final : Resource {
    explicit SessionOwner(SessionPtr owned) : session(std::move(owned)) {}
    ~SessionOwner() override {
        if (Runtime* runtime = session->runtime.exchange(nullptr))
            runtime->blocking_pool().submit(vm::WorkKind::upkeep,
                                            [runtime, ended = session] { clean_up(*runtime, ended); });
    }

    SessionPtr session;
};

const SessionOwner* owner_in(Term handle) {
    return handle.is_tuple(2) ? resource_cast<SessionOwner>(Tuple(handle)[0]) : nullptr;
}

Result create(Process& self, Atom name, Term tracer, Term options) {
    if (!options.is_nil() || (!tracer.is_local_pid() && !tracer.is_local_port())) return badarg();
    const auto owner = make_resource<SessionOwner>(self.runtime().service<Sessions>().create(name, tracer));
    return self.heap().make_tuple(owner->to_term(self.heap()), owner->session->weak_handle(self.heap()));
}

Result destroy(Process& self, Term handle) {
    const SessionPtr session = find_session(self.runtime(), handle);
    if (!session) return owner_in(handle) ? atom::false_ : badarg().because("badopt"_atom);
    if (!session->runtime.exchange(nullptr)) return atom::false_;
    clean_up(self.runtime(), session);
    return atom::true_;
}

}  // namespace

SessionPtr find_session(Runtime& runtime, Term handle) {
    if (const SessionOwner* owner = owner_in(handle))
        return owner->session->runtime == &runtime ? owner->session : nullptr;
    if (!handle.is_tuple(2) || !Tuple(handle)[1].is_small()) return nullptr;
    for (const SessionPtr& session : runtime.service<Sessions>().all())
        if (session->name == Tuple(handle)[0] && session->id == Tuple(handle)[1] && session->is_alive())
            return session;
    return nullptr;
}

void register_session_natives(NativeTable& table) {
    table.add<create>("erts_internal", "trace_session_create").since(27);
    table.add<destroy>("erts_internal", "trace_session_destroy").since(27);
}

}  // namespace purlin::stdlib
