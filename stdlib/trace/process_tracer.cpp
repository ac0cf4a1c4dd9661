#include "stdlib/trace/process_tracer.hpp"

#include <algorithm>

#include "stdlib/time/system_clock.hpp"
#include "stdlib/time/unique_integers.hpp"
#include "stdlib/trace/actions.hpp"
#include "stdlib/trace/return_hooks.hpp"
#include "vm/process/exceptions.hpp"
#include "vm/process/observer.hpp"
#include "vm/process/registry.hpp"
#include "vm/scheduler/scheduler_pool.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/timestamp.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// None if the flags ask for no time.
Term stamp(Heap& heap, Runtime& runtime, const TraceSettings& settings, Nanoseconds age) {
    if (settings.has_any(trace_flag::timestamp))
        return make_timestamp(heap, runtime.service<SystemClock>().unique_microseconds() - age / microsecond);
    if (!settings.has_any(trace_flag::monotonic_timestamp | trace_flag::strict_monotonic_timestamp))
        return Term::none();
    const Term time = heap.make_integer(runtime.now() - age);
    if (!settings.has_any(trace_flag::strict_monotonic_timestamp)) return time;
    return heap.make_tuple(time, Term::small(runtime.service<UniqueIntegers>().next()));
}

/// What a filter adds to the report of a message: `true` for nothing, or `false` to have no report.
OwnedTerm filter_message(Process& self, const SessionPtr& session, bool is_sent, Term message, Term other) {
    const Session::Settings settings = session->settings();
    const TracePattern* pattern = (is_sent ? settings.sends : settings.receipts).get();
    if (!pattern || !pattern->specification) return OwnedTerm(Term::boolean(pattern != nullptr));
    if (is_sent)
        return OwnedTerm(Actions(self, session).run(*pattern, self.heap().make_list({other, message})));
    Process stand_in(self.runtime());  // a pool thread may be using the real heap
    stand_in.begin_life(self.pid());
    const Term sender = other.is_pid() || other.is_port() ? other : atom::undefined;
    Term node = sender.is_external() ? sender.as<External>().node : self.runtime().node().name;
    if (other == "clock_service"_atom) node = other;
    return OwnedTerm(
        Actions(stand_in, session).run(*pattern, stand_in.heap().make_list({node, sender, message})));
}

/// A flag that is inherited only `once` also ends the one that is inherited `always`.
void spend_inheritance(TraceSettings& settings, uint32_t once, uint32_t always) {
    if (settings.has_any(once)) settings.flags &= ~(once | always);
}

}  // namespace

void send_trace(Process& self, const TraceSettings& settings, Term what, std::span<const Term> details,
                Nanoseconds age) {
    if (!self.extras().is_sensitive) send_trace(self.runtime(), self.pid(), settings, what, details, age);
}

void send_trace(Runtime& runtime, Term subject, const TraceSettings& settings, Term what,
                std::span<const Term> details, Nanoseconds age) {
    if (settings.tracer == subject) return;
    Heap heap;
    const Term time = stamp(heap, runtime, settings, age);
    std::vector<Term> message{time.is_none() ? "trace"_atom : "trace_ts"_atom, subject, what};
    message.insert(message.end(), details.begin(), details.end());
    if (settings.has_any(trace_flag::scheduler_id))
        message.push_back(Term::small(SchedulerPool::current_id()));
    if (!time.is_none()) message.push_back(time);
    runtime.send(settings.tracer, heap.make_tuple(std::span<const Term>(message)));
}

ProcessTracer& ProcessTracer::attach(Process& process) {
    if (!of(process)) {
        process.extras().tracer = std::make_unique<ProcessTracer>();
        process.runtime().service<Sessions>().has_traced_processes = true;
    }
    return *of(process);
}

TraceSettings ProcessTracer::settings_of(const Process& process, Term session) {
    if (const ProcessTracer* tracer = of(process))
        for (const Subscription& subscription : tracer->subscriptions_)
            if (subscription.session->id == session && subscription.session->is_alive())
                return subscription.settings;
    return {};
}

bool ProcessTracer::change(Process& process, const SessionPtr& session, const TraceSettings& change,
                           bool enable) {
    if (!of(process) && (!enable || change.flags == 0)) return true;
    return change_subscription(process.runtime(), attach(process).subscriptions_, session, change, enable);
}

uint32_t ProcessTracer::flag_bits() const {
    uint32_t flags = 0;
    for (const auto& [session, settings] : subscriptions_) flags |= session->is_alive() ? settings.flags : 0;
    return flags;
}

void ProcessTracer::broadcast(Process& self, uint32_t flags, Term what, std::span<const Term> details,
                              Nanoseconds age) const {
    for (const auto& [session, settings] : subscriptions_)
        if (settings.has_any(flags) && session->is_alive()) send_trace(self, settings, what, details, age);
}

void ProcessTracer::on_event(Process& self, Term what, std::span<const Term> details) {
    if (what == "send"_atom || what == "receive"_atom) {
        on_message(self, what == "send"_atom, details[0], details[1]);
        return;
    }
    broadcast(self, trace_flag::procs, what, details);
    if (what == "link"_atom && details[0].is_local_pid() && details[0] != self.pid())
        on_link(self, details[0]);
    if (what != atom::exit) return;
    accounts.suspend(self);
    broadcast(self, trace_flag::exiting, "out_exited"_atom, std::array{Term::small(0)});
    if (const Term name = self.runtime().registry().name_of(self.pid()); !name.is_none())
        broadcast(self, trace_flag::procs, "unregister"_atom, {&name, 1});
}

void ProcessTracer::on_message(Process& self, bool is_sent, Term message, Term other) {
    const uint32_t flag = is_sent ? trace_flag::send : trace_flag::receive;
    if ((flag_bits() & flag) == 0) return;
    Term what = is_sent ? "send"_atom : "receive"_atom;
    if (is_sent && other.is_local_pid() && !self.runtime().is_alive(other))
        what = "send_to_non_existing_process"_atom;
    for (const auto& [session, settings] : std::vector(subscriptions_)) {  // a filter may change them
        if (!settings.has_any(flag) || !session->is_alive()) continue;
        const OwnedTerm addition = filter_message(self, session, is_sent, message, other);
        if (addition.get() == atom::false_) continue;
        std::vector<Term> details{message};
        if (is_sent) details.push_back(other);
        if (addition.get() != atom::true_) details.push_back(addition.get());
        send_trace(self, settings, what, details);
    }
}

void ProcessTracer::on_link(Process& self, Term other) {
    for (Subscription& subscription : subscriptions_) {
        if (!subscription.settings.has_any(trace_flag::set_on_link | trace_flag::set_on_first_link)) continue;
        spend_inheritance(subscription.settings, trace_flag::set_on_first_link, trace_flag::set_on_link);
        self.runtime().deliver(other, make_task([subscription](Process* target) {
                                   if (target)
                                       change(*target, subscription.session, subscription.settings, true);
                               }));
    }
}

void ProcessTracer::on_spawn(Process& self, Process& child, Term call, bool is_linked) {
    broadcast(self, trace_flag::procs, "spawn"_atom, std::array{child.pid(), call});
    if (is_linked) broadcast(self, trace_flag::procs, "link"_atom, std::array{child.pid()});
    const uint32_t once = trace_flag::set_on_first_spawn | (is_linked ? trace_flag::set_on_first_link : 0U);
    for (auto& [session, settings] : subscriptions_) {
        if (!settings.has_any(once | trace_flag::set_on_spawn | (is_linked ? trace_flag::set_on_link : 0U)))
            continue;
        spend_inheritance(settings, trace_flag::set_on_first_spawn, trace_flag::set_on_spawn);
        if (is_linked) spend_inheritance(settings, trace_flag::set_on_first_link, trace_flag::set_on_link);
        change(child, session, settings, true);
    }
}

void ProcessTracer::on_unwind(Process& self, const Term* frame, Term kind, Term reason) {
    unwind_hook(self, frame, kind, reason);
}

void ProcessTracer::on_schedule(Process& self, bool is_running) {
    if (!is_running) accounts.stop_clock(self);
    if (constexpr uint32_t flags = trace_flag::running | trace_flag::running_procs;
        (flag_bits() & flags) != 0) {
        Heap heap;
        const Term place = describe_place(heap, self.resume_at);
        broadcast(self, flags, is_running ? "in"_atom : "out"_atom,
                  std::array{place.is_tuple() ? place : Term::small(0)});
    }
    if (is_running) accounts.start_clock(self);
}

/// Whether a collection is major is known only afterwards, so its start is reported late, with its true time.
void ProcessTracer::on_collection(Process& self, FunctionRef<void()> collect) {
    accounts.suspend(self);
    if ((flag_bits() & trace_flag::garbage_collection) == 0) {
        collect();
    } else {
        Heap heap;
        const Term before = describe_heap(heap, self, Term::nil());
        const Nanoseconds began = self.runtime().now();
        collect();
        const bool is_major = self.memory.minor_collections() == 0;
        broadcast(self, trace_flag::garbage_collection,
                  is_major ? "gc_major_start"_atom : "gc_minor_start"_atom, {&before, 1},
                  self.runtime().now() - began);
        broadcast(self, trace_flag::garbage_collection, is_major ? "gc_major_end"_atom : "gc_minor_end"_atom,
                  std::array{describe_heap(heap, self, Term::nil())});
    }
    accounts.resume(self);
}

}  // namespace purlin::stdlib
