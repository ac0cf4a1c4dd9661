#pragma once

#include <array>
#include <optional>

#include "stdlib/trace/meter.hpp"
#include "vm/match/match_spec.hpp"

namespace purlin::stdlib {

/// Selects calls or messages.
struct TracePattern {
    /// Null if `specification` is neither `true` nor a valid match specification.
    static std::shared_ptr<const TracePattern> compile(vm::Runtime& runtime, vm::Term specification);

    vm::OwnedTerm source;
    std::optional<vm::MatchSpec> specification;  // none matches everything
};

/// How one session traces one function. A global pattern excludes all the rest.
struct FunctionTracing {
    bool is_global() const { return pattern && !is_local; }
    bool is_empty() const { return !pattern && !meta_pattern && meters == Meters() && !breaks; }
    std::shared_ptr<Meter>& meter(Meter::Kind kind) { return meters[static_cast<size_t>(kind)]; }
    /// The same settings for another function.
    FunctionTracing with_new_meters() const;

    using Meters = std::array<std::shared_ptr<Meter>, std::size(Meter::kinds)>;

    std::shared_ptr<const TracePattern> pattern;
    bool is_local = false;
    std::shared_ptr<const TracePattern> meta_pattern;
    vm::Term meta_tracer = vm::atom::false_;
    bool breaks = false;  // into the debugger, in place of running the function
    Meters meters;
};

/// The last two arguments of trace_pattern.
struct PatternChange {
    /// `own_tracer` is the session's, or none if it has not one for all. The error is the cause of a badarg.
    static std::expected<PatternChange, vm::Term> parse(vm::Process& self, vm::Term own_tracer,
                                                        vm::Term specification, vm::Term flags);
    bool is_global() const { return !is_local && meta_tracer.is_none() && meters.empty(); }
    void apply(FunctionTracing& tracing) const;

    enum class Command : uint8_t { set, clear, pause, restart } command = Command::set;
    std::shared_ptr<const TracePattern> pattern;  // only for `set`
    bool is_local = false;
    vm::Term meta_tracer = vm::Term::none();
    std::vector<Meter::Kind> meters;
};

}  // namespace purlin::stdlib
