#include "stdlib/trace/session.hpp"

namespace purlin::stdlib {
using namespace vm;

Session::Session(Runtime& owner, Term its_name, Term its_id, Term its_tracer)
    : name(its_name), id(its_id), tracer(its_tracer), runtime(&owner) {
    settings_.sends = settings_.receipts = TracePattern::compile(owner, atom::true_);
}

Session::Settings Session::settings() const {
    const SpinGuard guard(lock_);
    return settings_;
}

void Session::change(FunctionRef<void(Settings&)> edit) {
    Settings replaced;  // freed outside the lock
    const SpinGuard guard(lock_);
    replaced = settings_;
    edit(settings_);
}

Sessions::Sessions(Runtime& runtime)
    : runtime_(runtime),
      legacy_(std::make_shared<Session>(runtime, "legacy"_atom, "default"_atom, Term::none())),
      all_{legacy_} {}

void Sessions::stop() {
    for (const SessionPtr& session : all()) session->runtime = nullptr;
}

SessionPtr Sessions::create(Term name, Term tracer) {
    const std::scoped_lock lock(mutex_);
    return *all_.insert(all_.begin(),
                        std::make_shared<Session>(runtime_, name, Term::small(next_id_++), tracer));
}

void Sessions::remove(const Session& session) {
    const std::scoped_lock lock(mutex_);
    std::erase_if(all_, [&](const SessionPtr& other) { return other.get() == &session; });
}

std::vector<SessionPtr> Sessions::all() {
    const std::scoped_lock lock(mutex_);
    return all_;
}

}  // namespace purlin::stdlib
