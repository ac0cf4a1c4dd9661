#include "stdlib/trace/process_tracer.hpp"

#include <algorithm>

#include "stdlib/time/system_clock.hpp"
#include "vm/term/list.hpp"
#include "vm/term/timestamp.hpp"
#include "vm/term/transient.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

/// In the order of their bits.
constexpr std::string_view flag_texts[] = {"send",         "receive",
                                           "procs",        "call",
                                           "arity",        "silent",
                                           "timestamp",    "monotonic_timestamp",
                                           "set_on_spawn", "set_on_first_spawn",
                                           "set_on_link",  "set_on_first_link"};
constexpr std::string_view missing_flags[] = {
    "return_to",          "running", "running_procs", "running_ports", "exiting",
    "garbage_collection", "ports",   "scheduler_id",  "cpu_timestamp", "strict_monotonic_timestamp"};

uint32_t flag_for_event(Term what) {
    if (what == "send"_atom) return trace_flag::send;
    if (what == "receive"_atom) return trace_flag::receive;
    return what == "call"_atom || what == "return_from"_atom || what == "exception_from"_atom
               ? trace_flag::call
               : trace_flag::procs;
}

Term erlang_timestamp(Heap& heap, Runtime& runtime) {
    return make_timestamp(heap, runtime.service<SystemClock>().unique_microseconds());
}

}  // namespace

std::optional<TraceSettings> TraceSettings::parse(Term list, bool is_enabling) {
    TraceSettings settings;
    for (; list.is_cons(); list = list.tail()) {
        const Term flag = list.head();
        const std::string_view text = flag.is_atom() ? atom_text(flag) : "";
        const auto index = static_cast<size_t>(std::ranges::find(flag_texts, text) - flag_texts);
        if (index < std::size(flag_texts))
            settings.flags |= 1U << index;
        else if (flag == atom::all)
            settings.flags = is_enabling ? settings.flags | trace_flag::send | trace_flag::receive |
                                               trace_flag::procs | trace_flag::call | trace_flag::timestamp |
                                               trace_flag::set_on_spawn | trace_flag::set_on_link
                                         : UINT32_MAX;
        else if (is_tagged_tuple(flag, "tracer"_atom, 2) &&
                 (Tuple(flag)[1].is_local_pid() || Tuple(flag)[1].is_local_port()))
            settings.tracer = Tuple(flag)[1];
        else if (is_enabling || std::ranges::find(missing_flags, text) == std::end(missing_flags))
            return std::nullopt;
    }
    return list.is_nil() ? std::optional(settings) : std::nullopt;
}

void TraceSettings::apply(const TraceSettings& change, bool enable) {
    flags = enable ? flags | change.flags : flags & ~change.flags;
    if (enable && !change.tracer.is_none()) tracer = change.tracer;
    if (flags == 0) tracer = Term::none();
}

Term TraceSettings::flag_names(Heap& heap) const {
    Term names = Term::nil();
    for (size_t bit = 0; bit < std::size(flag_texts); ++bit) {
        if ((flags >> bit & 1) != 0) names = heap.make_cons(intern(flag_texts[bit]), names);
    }
    return names;
}

bool ProcessTracer::change(Process& process, const TraceSettings& change, bool enable) {
    if (!of(process) && !enable) return true;
    if (!of(process)) process.extras().tracer = std::make_unique<ProcessTracer>();
    TraceSettings& settings = of(process)->settings;
    if (!process.runtime().is_alive(settings.tracer)) settings = {};
    if (enable && settings.flags != 0 && !change.tracer.is_none() && change.tracer != settings.tracer)
        return false;
    settings.apply(change, enable);
    return true;
}

void ProcessTracer::on_event(Process& self, Term what, std::span<const Term> details) {
    const uint32_t needed = flag_for_event(what);
    const bool is_silenced = needed == trace_flag::call && (settings.flags & trace_flag::silent) != 0;
    if ((settings.flags & needed) == 0 || is_silenced || settings.tracer == self.pid() ||
        self.extras().is_sensitive)
        return;
    if (what == "send"_atom && details[1].is_local_pid() && !self.runtime().is_alive(details[1]))
        what = "send_to_non_existing_process"_atom;
    Heap heap;
    const bool is_timed = (settings.flags & (trace_flag::timestamp | trace_flag::monotonic_timestamp)) != 0;
    std::vector<Term> message{is_timed ? "trace_ts"_atom : "trace"_atom, self.pid(), what};
    message.insert(message.end(), details.begin(), details.end());
    if (is_timed)
        message.push_back((settings.flags & trace_flag::timestamp) != 0
                              ? erlang_timestamp(heap, self.runtime())
                              : heap.make_integer(monotonic_now()));
    self.runtime().send(settings.tracer, heap.make_tuple(std::span<const Term>(message)));
}

void ProcessTracer::on_spawn(Process& self, Process& child, Term call, bool is_linked) {
    trace(self, "spawn"_atom, {child.pid(), call});
    if (is_linked) trace(self, "link"_atom, {child.pid()});
    const uint32_t once = trace_flag::set_on_first_spawn | (is_linked ? trace_flag::set_on_first_link : 0);
    if ((settings.flags & (once | trace_flag::set_on_spawn | (is_linked ? trace_flag::set_on_link : 0))) !=
        0) {
        settings.flags &= ~once;
        change(child, settings, true);
    }
}

/// The frame is that of a return trace: see tracepoint.cpp.
void ProcessTracer::on_unwind(Process& self, Term frame, Term kind, Term reason) {
    if (Tuple(frame)[1] == atom::true_)
        trace(self, "exception_from"_atom, {Tuple(frame)[0], transient_tuple(kind, reason)});
}

void NewProcessTracing::change(const TraceSettings& change, bool enable) {
    const std::scoped_lock lock(mutex_);
    settings_.apply(change, enable);
    is_on_ = settings_.flags != 0;
}

TraceSettings NewProcessTracing::settings() {
    const std::scoped_lock lock(mutex_);
    return settings_;
}

}  // namespace purlin::stdlib
