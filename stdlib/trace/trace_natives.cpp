#include "stdlib/trace/trace_natives.hpp"

#include "stdlib/trace/call_tracing.hpp"
#include "stdlib/trace/process_tracer.hpp"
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

Result set_trace(Process& self, Term who, bool enable, Term flags) {
    Runtime& runtime = self.runtime();
    std::optional<TraceSettings> parsed = TraceSettings::parse(flags, enable);
    if (!parsed) return badarg();
    const TraceSettings change{parsed->flags, parsed->tracer.is_none() ? self.pid() : parsed->tracer};
    if (!runtime.is_alive(change.tracer)) return badarg();
    const bool is_all = who == atom::all || who == "processes"_atom;
    const bool is_new = is_all || who == "new"_atom || who == "new_processes"_atom;
    const bool is_existing = is_all || who == "existing"_atom || who == "existing_processes"_atom;
    if (!is_new && !is_existing && !who.is_local_pid()) return badarg();
    if (is_new) runtime.service<NewProcessTracing>().change(change, enable);
    std::vector<Term> pids = is_existing ? runtime.processes().pids() : std::vector<Term>();
    if (who.is_local_pid()) pids.push_back(who);
    const auto count = std::make_shared<std::atomic<size_t>>(0);
    visit_all(
        runtime, pids,
        [=](Process& target) { *count += ProcessTracer::change(target, change, enable) ? 1 : 0; },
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

Term describe(Heap& heap, Runtime& runtime, TraceSettings settings, Term item) {
    if (!runtime.is_alive(settings.tracer)) settings = {0, Term::nil()};
    return heap.make_tuple(item, item == "flags"_atom ? settings.flag_names(heap) : settings.tracer);
}

Result trace_info(Process& self, Term what, Atom item) {
    Runtime& runtime = self.runtime();
    if (what.is_tuple(3) && Tuple(what)[2].is_small()) {
        const Term value = describe_tracepoint(
            self, {Tuple(what)[0], Tuple(what)[1], static_cast<uint32_t>(Tuple(what)[2].small_value())},
            item);
        return value.is_none() ? badarg() : self.heap().make_tuple(item, value);
    }
    if ((what == "send"_atom || what == "receive"_atom) && item == "match_spec"_atom)
        return self.heap().make_tuple(item, atom::true_);
    if (item != "flags"_atom && item != "tracer"_atom) return badarg();
    if (what == "new"_atom || what == "new_processes"_atom)
        return describe(self.heap(), runtime, runtime.service<NewProcessTracing>().settings(), item);
    if (what.is_local_port() || what == "new_ports"_atom) return describe(self.heap(), runtime, {}, item);
    if (!what.is_local_pid()) return badarg();
    runtime.deliver(
        what, make_task([&runtime, reply = self.defer(), item](Process* target) {
            Heap heap;
            const ProcessTracer* tracer = target ? ProcessTracer::of(*target) : nullptr;
            reply.send(target ? describe(heap, runtime, tracer ? tracer->settings : TraceSettings(), item)
                              : atom::undefined);
        }));
    return suspended();
}

}  // namespace

void register_trace_natives(NativeTable& table) {
    table.add<set_trace>("erts_internal", "trace");
    table.add<set_trace_pattern>("erts_internal", "trace_pattern");
    table.add<trace_delivered>("erlang", "trace_delivered");
    table.add<trace_info>("erlang", "trace_info");
}

}  // namespace purlin::stdlib
