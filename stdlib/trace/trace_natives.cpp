#include "stdlib/trace/trace_natives.hpp"

#include <algorithm>

#include "stdlib/trace/call_tracing.hpp"
#include "stdlib/trace/port_tracing.hpp"
#include "stdlib/trace/process_tracer.hpp"
#include "stdlib/trace/session_handles.hpp"
#include "vm/process/process_table.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/transient.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

/// Runs `last` once each of the processes has run `each`.
void visit_all(Runtime& runtime, const std::vector<Term>& pids, Callback<void(Process&)> each,
               Callback<void()> last) {
    struct Tour {
        ~Tour() { last(); }
        Callback<void(Process&)> each;
        Callback<void()> last;
    };
    const auto tour = std::make_shared<Tour>(std::move(each), std::move(last));
    for (const Term pid : pids) {
        runtime.deliver(pid, make_task([tour](Process* target) {
                            if (target) tour->each(*target);
                        }));
    }
}

Result set_trace(Process& self, const SessionPtr& session, Term who, bool enable, Term flags) {
    Runtime& runtime = self.runtime();
    const std::optional<TraceSettings> parsed = TraceSettings::parse(flags, enable);
    if (!parsed || (!parsed->tracer.is_none() && !session->tracer.is_none()))
        return badarg().because("badopt"_atom);
    TraceSettings change = *parsed;
    if (change.tracer.is_none()) change.tracer = session->tracer.is_none() ? self.pid() : session->tracer;
    if (session->tracer.is_none() && !runtime.is_alive(change.tracer)) return badarg();
    if (who.is_local_port())
        return trace_ports(runtime, who, session, change, enable) == 1 ? Term::small(1) : badarg();
    const auto is_any_of = [&](std::initializer_list<Term> names) {
        return std::ranges::find(names, who) != names.end();
    };
    const bool is_new = is_any_of({atom::all, "processes"_atom, "new"_atom, "new_processes"_atom});
    const bool is_existing =
        is_any_of({atom::all, "processes"_atom, "existing"_atom, "existing_processes"_atom});
    const bool has_new_ports = is_any_of({atom::all, "ports"_atom, "new"_atom, "new_ports"_atom});
    const bool has_ports = is_any_of({atom::all, "ports"_atom, "existing"_atom, "existing_ports"_atom});
    if (!is_new && !is_existing && !has_new_ports && !has_ports && !who.is_local_pid()) return badarg();
    if (has_new_ports) trace_new_ports(runtime, *session, change, enable);
    if (is_new) {
        session->change([&](Session::Settings& settings) { settings.new_processes.apply(change, enable); });
        if (enable) runtime.service<Sessions>().may_trace_new_processes = true;
    }
    std::vector<Term> pids = is_existing ? runtime.processes().pids() : std::vector<Term>();
    if (who.is_local_pid()) pids.push_back(who);
    const auto count = std::make_shared<std::atomic<size_t>>(
        has_ports ? trace_ports(runtime, Term::none(), session, change, enable) : 0);
    visit_all(
        runtime, pids,
        [=](Process& target) { *count += ProcessTracer::change(target, session, change, enable) ? 1 : 0; },
        [=, reply = self.defer()] {
            reply.complete(who.is_local_pid() && *count == 0 ? badarg() : Term::small(count->load()));
        });
    return suspended();
}

/// Trace messages are sent as things happen, so it is enough to wait for the tracees to pause.
Result trace_delivered(Process& self, Term who) {
    if (who != atom::all && !who.is_local_pid()) return badarg();
    Runtime& runtime = self.runtime();
    const Term ref = make_ref();
    visit_all(
        runtime, who == atom::all ? runtime.processes().pids() : std::vector{who}, [](Process&) {},
        [&runtime, to = self.pid(), who, ref] {
            runtime.send(to, transient_tuple("trace_delivered"_atom, who, ref));
        });
    return ref;
}

Result set_message_filter(Runtime& runtime, Session& session, bool is_for_sends, Term specification) {
    const auto pattern =
        specification == atom::false_ ? nullptr : TracePattern::compile(runtime, specification);
    if (!pattern && specification != atom::false_) return badarg().because("match_spec"_atom);
    session.change(
        [&](Session::Settings& settings) { (is_for_sends ? settings.sends : settings.receipts) = pattern; });
    return Term::small(1);
}

Result set_pattern(Process& self, const SessionPtr& session, Term what, Term specification, Term flags) {
    const auto change = PatternChange::parse(self, session->tracer, specification, flags);
    if (!change) return badarg().because(change.error());
    if (what == "send"_atom || what == "receive"_atom)
        return change->is_global()
                   ? set_message_filter(self.runtime(), *session, what == "send"_atom, specification)
                   : badarg();
    if (what != "on_load"_atom) return trace_functions(self.runtime(), session, what, *change);
    session->change([&](Session::Settings& settings) { change->apply(settings.new_code); });
    return Term::small(0);
}

}  // namespace

void register_trace_natives(NativeTable& table) {
    table.add<&SessionNative<set_trace>::legacy>("erts_internal", "trace");
    table.add<&SessionNative<set_trace>::named>("erts_internal", "trace").since(27);
    table.add<&SessionNative<set_pattern>::legacy>("erts_internal", "trace_pattern");
    table.add<&SessionNative<set_pattern>::named>("erts_internal", "trace_pattern").since(27);
    table.add<trace_delivered>("erlang", "trace_delivered");
    table.add<set_breakpoints>("erts_debug", "breakpoint");
    register_trace_info_natives(table);
    register_session_natives(table);
}

}  // namespace purlin::stdlib
