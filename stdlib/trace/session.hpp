#pragma once

#include "stdlib/trace/flags.hpp"
#include "stdlib/trace/patterns.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::stdlib {

/// A set of trace settings that is independent of all others. erlang:trace/3 and its family use the legacy
/// one.
class Session {
public:
    /// What belongs to no one process or function.
    struct Settings {
        TraceSettings new_processes;
        TraceSettings new_ports;
        FunctionTracing new_code;
        // Null if no message is reported.
        std::shared_ptr<const TracePattern> sends;
        std::shared_ptr<const TracePattern> receipts;
    };

    Session(vm::Runtime& owner, vm::Term its_name, vm::Term its_id, vm::Term its_tracer);

    Settings settings() const;
    void change(vm::FunctionRef<void(Settings&)> edit);
    bool is_alive() const { return runtime.load() != nullptr; }
    /// {Name, Id}, which does not keep the session alive.
    vm::Term weak_handle(vm::Heap& heap) const { return heap.make_tuple(name, id); }

    const vm::Term name;
    const vm::Term id;                  // never used again
    const vm::Term tracer;              // none in the legacy session, where each process has its own
    std::atomic<vm::Runtime*> runtime;  // null once the session has ended, or its node

private:
    mutable vm::SpinLock lock_;
    Settings settings_;
};
using SessionPtr = std::shared_ptr<Session>;

/// A runtime's living sessions. Safe to use from any thread.
class Sessions final : public vm::Service {
public:
    explicit Sessions(vm::Runtime& runtime);
    void stop() override;

    const SessionPtr& legacy() const { return legacy_; }
    SessionPtr create(vm::Term name, vm::Term tracer);
    void remove(const Session& session);
    /// The newest first.
    std::vector<SessionPtr> all();

    /// Spares a spawn from looking at the sessions, until one has traced new processes.
    std::atomic<bool> may_trace_new_processes = false;
    /// Spares one process from telling another of an event, until any has been traced.
    std::atomic<bool> has_traced_processes = false;

private:
    vm::Runtime& runtime_;
    SessionPtr legacy_;
    std::mutex mutex_;
    std::vector<SessionPtr> all_;
    int64_t next_id_ = 0;
};

}  // namespace purlin::stdlib
