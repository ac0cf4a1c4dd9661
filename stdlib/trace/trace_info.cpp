#include "stdlib/trace/call_tracing.hpp"
#include "stdlib/trace/port_tracing.hpp"
#include "stdlib/trace/process_tracer.hpp"
#include "stdlib/trace/session_handles.hpp"
#include "stdlib/trace/trace_natives.hpp"
#include "vm/support/features.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

std::optional<Mfa> parse_mfa(Term term) {
    if (!term.is_tuple(3) || !Tuple(term)[0].is_atom() || !Tuple(term)[1].is_atom() ||
        !Tuple(term)[2].is_small())
        return std::nullopt;
    return Mfa{Tuple(term)[0], Tuple(term)[1], static_cast<uint32_t>(Tuple(term)[2].small_value())};
}

bool means_new_processes(Term what) { return what == "new"_atom || what == "new_processes"_atom; }
bool is_in_force(const Runtime& runtime, const TraceSettings& settings) {
    return runtime.is_alive(settings.tracer);
}

Term describe_flags(Heap& heap, Runtime& runtime, TraceSettings settings, Term item) {
    if (!is_in_force(runtime, settings)) settings = {0, Term::nil()};
    return heap.make_tuple(item, item == "flags"_atom ? settings.flag_names(heap) : settings.tracer);
}

Term source_of(Heap& heap, const std::shared_ptr<const TracePattern>& pattern) {
    return pattern ? pattern->source.copy_to(heap) : atom::false_;
}

/// The value of `item`, or none. Of the settings for new code, a meter only says whether there is one.
Term describe_tracing(Process& self, FunctionTracing tracing, Term item, bool is_for_new_code) {
    Heap& heap = self.heap();
    std::vector<MapEntry> facts{{"traced"_atom, !tracing.pattern   ? atom::false_
                                                : tracing.is_local ? "local"_atom
                                                                   : "global"_atom},
                                {"match_spec"_atom, source_of(heap, tracing.pattern)},
                                {"meta"_atom, tracing.meta_tracer},
                                {"meta_match_spec"_atom, source_of(heap, tracing.meta_pattern)}};
    for (const Meter::Kind kind : {Meter::Kind::memory, Meter::Kind::time, Meter::Kind::calls}) {
        if (kind == Meter::Kind::memory && !self.runtime().has(Feature::call_memory)) continue;
        if (is_for_new_code && item == atom::all && kind != Meter::Kind::calls) continue;
        Meter* meter = tracing.meter(kind).get();
        facts.push_back({Meter::name_of(kind), meter && !is_for_new_code ? meter->describe(heap)
                                                                         : Term::boolean(meter != nullptr)});
    }
    ListBuilder everything(heap);
    for (const auto& [name, value] : facts) {
        if (name == item) return value;
        everything.push_back(heap.make_tuple(name, value));
    }
    if (item != atom::all) return Term::none();
    return tracing.is_empty() ? atom::false_ : everything.finish();
}

/// Answers with what `describe` says as the process `pid`, or `undefined` if it is dead.
Result ask(Process& self, Term pid, Callback<Term(Heap&, Process&)> describe) {
    self.runtime().deliver(pid,
                           make_task([reply = self.defer(), describe = std::move(describe)](Process* target) {
                               Heap heap;
                               reply.send(target ? describe(heap, *target) : atom::undefined);
                           }));
    return suspended();
}

Result trace_info(Process& self, const SessionPtr& session, Term what, Atom item) {
    Runtime& runtime = self.runtime();
    Heap& heap = self.heap();
    const Session::Settings settings = session->settings();
    if (const std::optional<Mfa> mfa = parse_mfa(what); mfa || what == "on_load"_atom) {
        const auto tracing = mfa ? tracing_of(runtime, *session, *mfa) : settings.new_code;
        const Term value = describe_tracing(self, tracing.value_or(FunctionTracing()), item, !mfa);
        if (value.is_none()) return badarg();
        return heap.make_tuple(item, tracing ? value : atom::undefined);
    }
    if ((what == "send"_atom || what == "receive"_atom) && item == "match_spec"_atom) {
        const Term source = source_of(heap, what == "send"_atom ? settings.sends : settings.receipts);
        return heap.make_tuple(item, source.is_nil() ? atom::true_ : source);
    }
    const bool is_port = what.is_local_port() || what == "new_ports"_atom;
    if (!is_port && !means_new_processes(what) && !what.is_local_pid())
        return badarg().because("badopt"_atom);
    if (item != "flags"_atom && item != "tracer"_atom) return badarg();
    if (what.is_local_port()) {
        const std::optional<TraceSettings> of_port = settings_of_port(runtime, what, *session);
        return of_port ? describe_flags(heap, runtime, *of_port, item) : atom::undefined;
    }
    if (!what.is_local_pid())
        return describe_flags(heap, runtime, is_port ? settings.new_ports : settings.new_processes, item);
    return ask(self, what, [id = session->id, item](Heap& scratch, Process& target) {
        return describe_flags(scratch, target.runtime(), ProcessTracer::settings_of(target, id), item);
    });
}

Term list_sessions(Heap& heap, Runtime& runtime, FunctionRef<bool(const Session&)> is_wanted) {
    ListBuilder handles(heap);
    for (const SessionPtr& session : runtime.service<Sessions>().all())
        if (session->is_alive() && is_wanted(*session)) handles.push_back(session->weak_handle(heap));
    return heap.make_tuple("session"_atom, handles.finish());
}

Result sessions_tracing(Process& self, Term what) {
    Runtime& runtime = self.runtime();
    const auto those = [&](auto is_wanted) { return list_sessions(self.heap(), runtime, is_wanted); };
    using S = const Session&;
    if (what == "any"_atom) return those([](S) { return true; });
    if (what.is_local_port())
        return those([&](S s) {
            return is_in_force(runtime, settings_of_port(runtime, what, s).value_or(TraceSettings()));
        });
    if (what == "new_ports"_atom)
        return those([&](S s) { return is_in_force(runtime, s.settings().new_ports); });
    if (what == "send"_atom) return those([](S s) { return s.settings().sends != nullptr; });
    if (what == "receive"_atom) return those([](S s) { return s.settings().receipts != nullptr; });
    if (what == "on_load"_atom) return those([](S s) { return !s.settings().new_code.is_empty(); });
    if (means_new_processes(what))
        return those([&](S s) { return is_in_force(runtime, s.settings().new_processes); });
    if (const std::optional<Mfa> mfa = parse_mfa(what)) {
        if (!tracing_of(runtime, *runtime.service<Sessions>().legacy(), *mfa))
            return self.heap().make_tuple("session"_atom, atom::undefined);
        return those(
            [&](S s) { return !tracing_of(runtime, s, *mfa).value_or(FunctionTracing()).is_empty(); });
    }
    if (!what.is_local_pid()) return badarg().because("badopt"_atom);
    return ask(self, what, [](Heap& scratch, Process& target) {
        return list_sessions(scratch, target.runtime(), [&](S s) {
            return is_in_force(target.runtime(), ProcessTracer::settings_of(target, s.id));
        });
    });
}

Result session_info(Process& self, Term handle, Term what, Atom item) {
    if (handle == "any"_atom && item == "session"_atom) return sessions_tracing(self, what);
    return SessionNative<trace_info>::named(self, handle, what, item);
}

}  // namespace

void register_trace_info_natives(NativeTable& table) {
    table.add<&SessionNative<trace_info>::legacy>("erlang", "trace_info");
    table.add<session_info>("erts_internal", "trace_info").since(27);
}

}  // namespace purlin::stdlib
