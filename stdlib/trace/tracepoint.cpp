#include "stdlib/trace/tracepoint.hpp"

#include "stdlib/system/system_natives.hpp"
#include "stdlib/trace/process_tracer.hpp"
#include "stdlib/trace/tokens.hpp"
#include "vm/interpreter/entry_points.hpp"
#include "vm/process/trace_token.hpp"
#include "vm/semantics/exceptions.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// What a match specification asks for.
class Actions final : public TraceActions {
public:
    explicit Actions(Process& self) : self_(self) {}

    Term perform(Term name, std::span<const Term> arguments) override {
        std::atomic<uint32_t>& word = self_.runtime().service<SystemSettings>().trace_control_word;
        if (name == "message"_atom)
            message = arguments[0];
        else if (name == "return_trace"_atom)
            traces_return = true;
        else if (name == "exception_trace"_atom)
            traces_return = traces_exception = true;
        else if (name == "caller"_atom)
            return caller();
        else if (name == "current_stacktrace"_atom)
            return current_stacktrace(self_, arguments);
        else if (name == "is_seq_trace"_atom)
            return Term::boolean(has_token(self_));
        else if (name == "get_seq_token"_atom)
            return copy_token(self_.heap(), self_);
        else if (name == "set_seq_token"_atom && arguments[0].is_atom())
            return set_token_part(self_, Atom(arguments[0]), arguments[1]).status == Status::ok
                       ? atom::true_
                       : Term::none();
        else if (name == "get_tcw"_atom)
            return Term::small(word.load());
        else if (name == "set_tcw"_atom && arguments[0].is_small())
            return Term::small(word.exchange(static_cast<uint32_t>(arguments[0].small_value())));
        else if (name == "silent"_atom)
            return switch_flags(self_.heap().make_list({name}), arguments[0] == atom::true_);
        else if (arguments.size() == 1 && (name == "enable_trace"_atom || name == "disable_trace"_atom))
            return switch_flags(self_.heap().make_list(arguments), name == "enable_trace"_atom);
        else
            return Term::none();
        return atom::true_;
    }

    Term message = atom::true_;
    bool traces_return = false;
    bool traces_exception = false;

private:
    Term caller() const {
        for (const Term word : self_.stack.words()) {
            if (!is_return_address(word) || return_target(word)->type != Code::Type::instruction) continue;
            const Mfa mfa = function_at(*return_target(word));
            return self_.heap().make_tuple(mfa.module, mfa.name, Term::small(mfa.arity));
        }
        return atom::undefined;
    }
    Term switch_flags(Term flags, bool enable) const {
        const std::optional<TraceSettings> change = TraceSettings::parse(flags, enable);
        return change && ProcessTracer::change(self_, *change, enable) ? atom::true_ : Term::none();
    }

    Process& self_;
};

/// A return address of this native lies on a frame of {{M, F, A}, TracesExceptions}.
Result report_return(Process& self, const Term* value) {
    trace(self, "return_from"_atom, {Tuple(*self.stack.top++)[0], value[0]});
    return value[0];
}

void push_return_trace(Process& self, Term function, bool traces_exception) {
    static Native hook;
    [[maybe_unused]] static const bool is_set_up =
        (set_up_native(hook, {.arity = 1}), hook.set_function(report_return), true);
    self.stack.reserve(2);
    self.stack.push(self.heap().make_tuple(function, Term::boolean(traces_exception)));
    self.stack.push(make_return_address(&hook));
}

void report_call(Process& self, const Mfa& mfa, const TracePattern& pattern, bool shows_arity) {
    Heap& heap = self.heap();
    const Term arguments = heap.make_list({self.x, mfa.arity});
    Actions actions(self);
    if (pattern.specification && pattern.specification->run(self, arguments, &actions).is_none()) return;
    const Term by_arity = heap.make_tuple(mfa.module, mfa.name, Term::small(mfa.arity));
    const Term call = shows_arity ? by_arity : heap.make_tuple(mfa.module, mfa.name, arguments);
    if (actions.message == atom::true_)
        trace(self, "call"_atom, {call});
    else if (actions.message != atom::false_)
        trace(self, "call"_atom, {call, actions.message});
    if (actions.traces_return) push_return_trace(self, by_arity, actions.traces_exception);
}

Result pass_tracepoint(Process& self, const Term* /*arguments*/) {
    Tracepoint& point = *static_cast<Tracepoint*>(running_native(self).data);
    std::shared_ptr<const TracePattern> pattern;
    {
        const SpinGuard guard(point.lock);
        pattern = point.guarded.pattern;
        if (point.guarded.is_counting) point.guarded.calls = point.guarded.calls.value_or(0) + 1;
    }
    return guard_memory([&] {
        const ProcessTracer* tracer = ProcessTracer::of(self);
        if (pattern && tracer && (tracer->settings.flags & trace_flag::call) != 0)
            report_call(self, point.native.mfa, *pattern, (tracer->settings.flags & trace_flag::arity) != 0);
        return point.builtin.function ? tail_call_to(point.builtin) : tail_call_to(point.body);
    });
}

}  // namespace

Tracepoint::Tracepoint(Runtime& runtime, Function& function, Native* stubbed) {
    set_up_native(native, function.mfa);
    native.set_function(pass_tracepoint);
    native.data = this;
    if (stubbed) {
        set_up_native(builtin, function.mfa);
        builtin.set_function(stubbed->function);
        stubbed->data = this;
        return;
    }
    body.mfa = function.mfa;
    body.entry = runtime.code().body_of(function).entry;
    body.set_handler(entry_points.function_body);
}

/// An instruction calls a built-in function without a return address, which a tail call then supplies.
Result Tracepoint::enter(Process& self, const Term* /*arguments*/) {
    return tail_call_to(static_cast<Tracepoint*>(running_native(self).data)->native);
}

}  // namespace purlin::stdlib
