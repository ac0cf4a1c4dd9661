#include <algorithm>

#include "stdlib/ets/compiled_spec.hpp"
#include "stdlib/ets/natives.hpp"

namespace purlin::stdlib::ets {
namespace {

Result match_spec_compile(Process& self, Term source) {
    const auto spec = source.is_cons() ? CompiledSpec::compile(self.runtime(), source) : Ref<CompiledSpec>();
    return spec ? Result(spec->to_term(self.heap())) : badarg();
}

Term is_compiled_ms(Process& /*self*/, Term term) {
    return Term::boolean(resource_cast<CompiledSpec>(term) != nullptr);
}

Term match_spec_run_r(Process& self, List subjects, CompiledSpec& spec, Term results) {
    for (const Term subject : subjects) {
        self.consume(1);
        const Term result = spec.program.run(self, subject);
        if (!result.is_none())
            results = self.heap().make_cons(result == subject ? result : self.heap().copy(result), results);
    }
    return results;
}

/// Notes what a tracing specification would do, without doing it.
class DryRun final : public TraceActions {
public:
    explicit DryRun(Process& self) : self_(self) {}

    Term perform(Term name, std::span<const Term> arguments) override {
        if (name == "current_stacktrace"_atom) return current_stacktrace(self_, arguments);
        if (name == "message"_atom) message = arguments[0];
        traces_exceptions |= name == "exception_trace"_atom;
        traces_returns |= traces_exceptions || name == "return_trace"_atom;
        if (name == "caller"_atom || name == "caller_line"_atom) return atom::undefined;
        if (name == "get_tcw"_atom || name == "set_tcw"_atom) return Term::small(0);
        return name == "get_seq_token"_atom ? Term::nil() : Term::boolean(name != "is_seq_trace"_atom);
    }

    Term message = atom::true_;
    bool traces_returns = false;
    bool traces_exceptions = false;

private:
    Process& self_;
};

Result match_spec_test(Process& self, Term subject, Term source, Term dialect) {
    const bool is_trace = dialect == "trace"_atom;
    if (is_trace ? !list_length(subject) : dialect != "table"_atom) return badarg();
    Heap& heap = self.heap();
    const auto spec =
        MatchSpec::compile(self.runtime(), source.is_nil() && !is_trace ? atom::undefined : source,
                           is_trace ? MatchSpec::Dialect::trace : MatchSpec::Dialect::table);
    if (!spec)
        return heap.make_tuple(
            atom::error, heap.make_list({heap.make_tuple(atom::error, heap.make_string(spec.error()))}));
    DryRun actions(self);
    const Term result = source.is_nil() ? atom::true_ : spec->run(self, subject, &actions);
    ListBuilder flags(heap);
    if (actions.traces_returns) flags.push_back("return_trace"_atom);
    if (actions.traces_exceptions) flags.push_back("exception_trace"_atom);
    Term shown = is_trace ? actions.message : result;
    if (result.is_none()) shown = atom::false_;
    return heap.make_tuple(atom::ok, shown, flags.finish(), Term::nil());
}

}  // namespace

Ref<CompiledSpec> CompiledSpec::compile(Runtime& runtime, Term source) {
    auto spec = make_resource<CompiledSpec>();
    spec->source = OwnedTerm(source);
    auto program = MatchSpec::compile(runtime, spec->source.get(), MatchSpec::Dialect::table);
    if (!program) return {};
    spec->program = std::move(*program);
    return spec;
}

void register_spec_natives(NativeTable& table) {
    table.add<match_spec_compile>("ets", "match_spec_compile");
    table.add<is_compiled_ms>("ets", "is_compiled_ms");
    table.add<match_spec_run_r>("ets", "match_spec_run_r");
    table.add<match_spec_test>("erlang", "match_spec_test");
}

}  // namespace purlin::stdlib::ets
