#pragma once

#include "stdlib/trace/subscription.hpp"
#include "vm/process/extras.hpp"

namespace purlin::stdlib {

/// Sends one trace message about a process or port, stamped as the flags say and dated `age` ago.
void send_trace(vm::Runtime& runtime, vm::Term subject, const TraceSettings& settings, vm::Term what,
                std::span<const vm::Term> details, vm::Nanoseconds age = 0);
/// The same, unless `self` is sensitive.
void send_trace(vm::Process& self, const TraceSettings& settings, vm::Term what,
                std::span<const vm::Term> details, vm::Nanoseconds age = 0);

/// How one process is traced, in every session.
class ProcessTracer final : public vm::Tracer {
public:
    /// Null if the process has never been traced.
    static ProcessTracer* of(const vm::Process& process) {
        return vm::is_traced(process) ? static_cast<ProcessTracer*>(process.extras_if_any()->tracer.get())
                                      : nullptr;
    }
    static ProcessTracer& attach(vm::Process& process);
    /// No flags unless `session` is alive and traces the process.
    static TraceSettings settings_of(const vm::Process& process, vm::Term session);
    /// False if the process already has another tracer in that session.
    static bool change(vm::Process& process, const SessionPtr& session, const TraceSettings& change,
                       bool enable);
    /// Gives a process that has yet to run what the sessions want for new ones.
    static void welcome(vm::Process& child) {
        auto& sessions = child.runtime().service<Sessions>();
        if (!sessions.may_trace_new_processes.load(std::memory_order_relaxed)) return;
        for (const SessionPtr& session : sessions.all())
            change(child, session, session->settings().new_processes, true);
    }

    void on_event(vm::Process& self, vm::Term what, std::span<const vm::Term> details) override;
    void on_spawn(vm::Process& self, vm::Process& child, vm::Term call, bool is_linked) override;
    void on_unwind(vm::Process& self, const vm::Term* frame, vm::Term kind, vm::Term reason) override;
    void on_schedule(vm::Process& self, bool is_running) override;
    void on_collection(vm::Process& self, vm::FunctionRef<void()> collect) override;
    uint32_t flag_bits() const override;

    Accounts accounts;

private:
    void broadcast(vm::Process& self, uint32_t flags, vm::Term what, std::span<const vm::Term> details,
                   vm::Nanoseconds age = 0) const;
    void on_message(vm::Process& self, bool is_sent, vm::Term message, vm::Term other);
    void on_link(vm::Process& self, vm::Term other);

    std::vector<Subscription> subscriptions_;  // those of ended sessions go at the next change
};

}  // namespace purlin::stdlib
