#include "stdlib/trace/patterns.hpp"

#include <algorithm>

#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"
#include "vm/term/list.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

bool add_flag(PatternChange& change, Process& self, Term own_tracer, Term flag) {
    const auto* kind = std::ranges::find(Meter::kinds, flag, Meter::name_of);
    if (kind != std::end(Meter::kinds)) {
        change.meters.push_back(*kind);
        return *kind != Meter::Kind::memory || self.runtime().has(Feature::call_memory);
    }
    if (flag == "meta"_atom) {
        change.meta_tracer = own_tracer.is_none() ? self.pid() : own_tracer;
        return true;
    }
    if (is_tagged_tuple(flag, "meta"_atom, 2) && own_tracer.is_none()) {
        change.meta_tracer = Tuple(flag)[1];
        return change.meta_tracer.is_local_pid() || change.meta_tracer.is_local_port();
    }
    change.is_local |= flag == "local"_atom;
    return flag == "local"_atom;
}

}  // namespace

std::shared_ptr<const TracePattern> TracePattern::compile(Runtime& runtime, Term specification) {
    const auto pattern =
        std::make_shared<TracePattern>(OwnedTerm(specification == atom::true_ ? Term::nil() : specification));
    if (pattern->source.get().is_nil()) return pattern;
    auto compiled = MatchSpec::compile(runtime, pattern->source.get(), MatchSpec::Dialect::trace);
    if (!compiled) return nullptr;
    pattern->specification = std::move(*compiled);
    return pattern;
}

FunctionTracing FunctionTracing::with_new_meters() const {
    FunctionTracing copy = *this;
    for (auto& meter : copy.meters)
        if (meter) meter = std::make_shared<Meter>(meter->kind());
    return copy;
}

std::expected<PatternChange, Term> PatternChange::parse(Process& self, Term own_tracer, Term specification,
                                                        Term flags) {
    PatternChange change;
    if (specification == atom::false_) change.command = Command::clear;
    if (specification == "pause"_atom) change.command = Command::pause;
    if (specification == "restart"_atom) change.command = Command::restart;
    if (change.command == Command::set) {
        change.pattern = TracePattern::compile(self.runtime(), specification);
        if (!change.pattern) return std::unexpected("match_spec"_atom);
    }
    bool says_global = false;
    for (; flags.is_cons(); flags = flags.tail()) {
        if (flags.head() == "global"_atom)
            says_global = true;
        else if (!add_flag(change, self, own_tracer, flags.head()))
            break;
    }
    if (!flags.is_nil() || (says_global && !change.is_global())) return std::unexpected("badopt"_atom);
    const bool only_measures = !change.meters.empty() && !change.is_local && change.meta_tracer.is_none();
    if (only_measures && change.pattern && change.pattern->specification)
        return std::unexpected("call_count"_atom);
    return change;
}

void PatternChange::apply(FunctionTracing& tracing) const {
    if (command == Command::pause || command == Command::restart) {
        for (const Meter::Kind kind : meters)
            if (Meter* meter = tracing.meter(kind).get())
                command == Command::pause ? meter->pause() : meter->restart();
        return;
    }
    if (is_global()) {
        if (pattern || tracing.is_global()) tracing = {.pattern = pattern};
        return;
    }
    if (tracing.is_global()) {
        if (!pattern) return;
        tracing = {};
    }
    if (is_local) {
        tracing.pattern = pattern;
        tracing.is_local = true;
    }
    if (!meta_tracer.is_none()) {
        tracing.meta_pattern = pattern;
        tracing.meta_tracer = pattern ? meta_tracer : atom::false_;
    }
    for (const Meter::Kind kind : meters)
        tracing.meter(kind) = pattern ? std::make_shared<Meter>(kind) : nullptr;
}

}  // namespace purlin::stdlib
