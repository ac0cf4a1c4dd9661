#include "stdlib/trace/tracepoint.hpp"

#include <algorithm>

#include "stdlib/trace/actions.hpp"
#include "stdlib/trace/process_tracer.hpp"
#include "stdlib/trace/return_hooks.hpp"
#include "vm/interpreter/entry_points.hpp"
#include "vm/loader/decoder.hpp"
#include "vm/semantics/bit_matching.hpp"
#include "vm/support/small_vector.hpp"
#include "vm/tiering/tiering.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// One call of a traced function.
class Call {
public:
    Call(Process& self, const Mfa& mfa) : self_(self), mfa_(mfa) {}

    void show_to(const SessionPtr& session, const FunctionTracing& tracing) {
        if (tracing.meta_pattern) report(session, *tracing.meta_pattern, tracing.meta_tracer);
        const TraceSettings settings = ProcessTracer::settings_of(self_, session->id);
        const bool is_followed = settings.has_any(trace_flag::call);
        for (const auto& meter : tracing.meters) {
            const bool only_counts = meter && meter->kind() == Meter::Kind::calls;
            if (!meter || (!only_counts && !is_followed)) continue;
            meter->add(self_.pid(), 1, 0);
            if (!only_counts)
                ProcessTracer::attach(self_).accounts.enter(session->id, meter, hook_exit(self_));
        }
        if (is_followed && tracing.pattern && report(session, *tracing.pattern, atom::false_) &&
            tracing.is_local && settings.has_any(trace_flag::return_to))
            hook_return_to(self_, session->id);
    }

    /// These go on last, so that all sessions share one exit hook.
    void hook_results() {
        for (const Wish& wish : wishes_)
            hook_result(self_, with(Term::small(mfa_.arity)), wish.session, wish.meta_tracer,
                        wish.traces_exception);
    }

    Result enter_debugger() const {
        const Term chosen = self_.extras().error_handler;
        return self_.tail_call(chosen.is_none() ? "error_handler"_atom : chosen, "breakpoint"_atom,
                               {mfa_.module, mfa_.name, argument_list()});
    }

private:
    struct Wish {
        Term session;
        Term meta_tracer;
        bool traces_exception;
    };

    Term with(Term last) const { return self_.heap().make_tuple(mfa_.module, mfa_.name, last); }

    /// A loop over a binary passes its place in it on, where the source has the rest of the binary.
    Term argument_list() const {
        ListBuilder arguments(self_.heap());
        for (const Term argument : std::span(self_.x, mfa_.arity))
            arguments.push_back(argument.is(Kind::match_state) ? semantics::match_tail(self_, &argument).value
                                                               : argument);
        return arguments.finish();
    }

    /// False if the pattern does not match.
    bool report(const SessionPtr& session, const TracePattern& pattern, Term meta_tracer) {
        const Term arguments = argument_list();
        const TraceSettings before = ProcessTracer::settings_of(self_, session->id);
        Actions actions(self_, session);
        const Term addition = actions.run(pattern, arguments);
        TraceSettings settings = ProcessTracer::settings_of(self_, session->id);
        if (settings.flags == 0) settings = before;  // a call that switches tracing off is still shown
        if (meta_tracer != atom::false_) settings = {trace_flag::timestamp, meta_tracer};
        if (addition != atom::false_ && !settings.has_any(trace_flag::silent)) {
            const Term details[] = {
                with(settings.has_any(trace_flag::arity) ? Term::small(mfa_.arity) : arguments), addition};
            send_trace(self_, settings, "call"_atom, {details, addition == atom::true_ ? 1U : 2U});
        }
        if (actions.traces_return) wishes_.push_back({session->id, meta_tracer, actions.traces_exception});
        return actions.has_matched;
    }

    Process& self_;
    const Mfa& mfa_;
    SmallVector<Wish, 4> wishes_;
};

}  // namespace

Tracepoint::Tracepoint(Runtime& runtime, Function& function, Native* builtin)
    : function_(function), builtin_(builtin) {
    for (Native* entry : {&local_entry_, &global_entry_}) {
        set_up_native(entry_points, *entry, function.mfa);
        entry->set_function(pass);
        entry->data = this;
        entry->freed_with = builtin ? nullptr : function.module;
    }
    if (builtin) {
        set_up_native(entry_points, untraced_builtin_, function.mfa);
        untraced_builtin_.set_function(builtin->function);
        builtin->data = this;
        return;
    }
    body_.mfa = function.mfa;
    body_.entry = body_of(runtime.code(), function).entry;
    body_.set_handler(entry_points.function_body);
}

FunctionTracing Tracepoint::tracing_in(const Session& session) const {
    const auto all = watches();
    for (const Watch& watch : *all)
        if (watch.session.get() == &session) return watch.tracing;
    return {};
}

void Tracepoint::set(Runtime& runtime, const SessionPtr& session, FunctionTracing tracing) {
    const auto old = watches();
    const auto changed = std::make_shared<Watches>(*old);
    std::erase_if(*changed, [&](const Watch& watch) { return watch.session == session; });
    if (!tracing.is_empty()) changed->push_back({session, std::move(tracing)});
    {
        const SpinGuard guard(lock_);
        watches_ = changed;
    }
    route(runtime, *changed);
}

const Native* Tracepoint::nif() const {
    const Native* replacement = function_.replacement;
    if (replacement == &global_entry_) return displaced_nif_.load();
    return replacement == &local_entry_ ? nullptr : replacement;
}

const Callee& Tracepoint::original() const {
    if (builtin_) return untraced_builtin_;
    if (const Native* native = nif()) return *native;
    return body_;
}

void Tracepoint::route(Runtime& runtime, const Watches& watches) {
    if (builtin_) {
        builtin_->on_call = watches.empty() ? builtin_->function : enter_builtin;
        return;
    }
    const auto is_global = [](const Watch& watch) { return watch.tracing.is_global(); };
    const bool is_nif = (displaced_nif_ = nif()) != nullptr;
    if (is_nif)
        function_.replacement = watches.empty() ? displaced_nif_.load() : &global_entry_;
    else
        runtime.service<Tiering>().intercept(
            function_, std::ranges::all_of(watches, is_global) ? nullptr : &local_entry_);
    Export* link = runtime.code().exports.find(function_.mfa);
    if (!link) return;
    Callee* from = &global_entry_;
    Callee* to = &function_;
    if (!is_nif && std::ranges::any_of(watches, is_global)) std::swap(from, to);
    link->link.target.compare_exchange_strong(from, to);  // unless newer code has taken the name
}

/// An instruction calls a built-in function without a return address, which a tail call then supplies.
Result Tracepoint::enter_builtin(Process& self, const Term* /*arguments*/) {
    return tail_call_to(static_cast<Tracepoint*>(running_native(self).data)->global_entry_);
}

Result Tracepoint::pass(Process& self, const Term* /*arguments*/) {
    const Native& entry = running_native(self);
    const Tracepoint& point = *static_cast<Tracepoint*>(entry.data);
    return guard_memory([&] {
        if (ProcessTracer* tracer = ProcessTracer::of(self)) tracer->accounts.suspend(self);
        const auto watches = point.watches();
        Call call(self, entry.mfa);
        for (const auto& [session, tracing] : *watches)
            if (session->is_alive() && (&entry == &point.global_entry_ || !tracing.is_global()))
                call.show_to(session, tracing);
        call.hook_results();
        if (ProcessTracer* tracer = ProcessTracer::of(self)) tracer->accounts.resume(self);
        if (std::ranges::any_of(*watches, [](const Watch& watch) { return watch.tracing.breaks; }))
            return call.enter_debugger();
        return tail_call_to(point.original());
    });
}

}  // namespace purlin::stdlib
