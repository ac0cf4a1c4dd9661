#include "stdlib/trace/actions.hpp"

#include <cstdio>
#include <utility>

#include "stdlib/trace/control_word.hpp"
#include "stdlib/trace/process_tracer.hpp"
#include "stdlib/trace/tokens.hpp"
#include "vm/code/instruction.hpp"
#include "vm/process/exceptions.hpp"
#include "vm/process/registry.hpp"
#include "vm/process/trace_token.hpp"
#include "vm/term/print.hpp"

namespace purlin::stdlib {
using namespace vm;

Term Actions::run(const TracePattern& pattern, Term subject) {
    has_matched = !pattern.specification || !pattern.specification->run(self_, subject, this).is_none();
    return has_matched ? message_ : atom::false_;
}

Term Actions::perform(Term name, std::span<const Term> arguments) {
    Heap& heap = self_.heap();
    std::atomic<uint32_t>& word = self_.runtime().service<TraceControlWord>().value;
    if (name == "caller"_atom || name == "caller_line"_atom) return caller(name == "caller_line"_atom);
    if (name == "current_stacktrace"_atom) return current_stacktrace(self_, arguments);
    if (name == "process_dump"_atom) return heap.make_binary(to_string(current_stacktrace(self_, {})));
    if (name == "is_seq_trace"_atom) return Term::boolean(has_token(self_));
    if (name == "get_seq_token"_atom) return copy_token(heap, self_);
    if (name == "set_seq_token"_atom)
        return arguments[0].is_atom() && set_token_part(self_, Atom(arguments[0]), arguments[1]).is_ok()
                   ? atom::true_
                   : Term::none();
    if (name == "get_tcw"_atom) return Term::small(word.load());
    if (name == "set_tcw"_atom)
        return arguments[0].is_small() && std::in_range<uint32_t>(arguments[0].small_value())
                   ? Term::small(word.exchange(static_cast<uint32_t>(arguments[0].small_value())))
                   : Term::none();
    if (name == "trace"_atom) {
        const Term pid = arguments.size() == 3 ? arguments[0] : self_.pid();
        const uint32_t before = ProcessTracer::settings_of(self_, session_->id).flags;
        const Term outcome = switch_flags(pid, arguments.last(2)[0], arguments.back());
        // It tells whether anything changed, which is known at once only of this process.
        if (outcome.is_none() || pid != self_.pid()) return outcome;
        return Term::boolean(ProcessTracer::settings_of(self_, session_->id).flags != before);
    }
    if (name == "silent"_atom && !arguments[0].is_boolean()) return atom::true_;
    if (name == "silent"_atom || name == "enable_trace"_atom || name == "disable_trace"_atom) {
        const bool enable = name == "silent"_atom ? arguments[0] == atom::true_ : name == "enable_trace"_atom;
        const Term flags = heap.make_list({name == "silent"_atom ? name : arguments.back()});
        const Term pid = arguments.size() == 2 ? arguments[0] : self_.pid();
        return enable ? switch_flags(pid, Term::nil(), flags) : switch_flags(pid, flags, Term::nil());
    }
    if (name == "message"_atom) message_ = arguments[0];
    if (name == "display"_atom) {
        (void)std::puts(to_string(arguments[0]).c_str());
        (void)std::fflush(stdout);
    }
    traces_exception |= name == "exception_trace"_atom;
    traces_return |= traces_exception || name == "return_trace"_atom;
    return atom::true_;
}

Term Actions::caller(bool with_line) const {
    Heap& heap = self_.heap();
    for (const Term word : self_.stack.words()) {
        if (!is_return_address(word) || return_target(word)->type != Code::Type::instruction) continue;
        const Tuple frame(describe_frame(heap, *return_target(word)));
        if (!with_line) return heap.make_tuple(frame[0], frame[1], frame[2]);
        const Term location = frame[3];  // [] or [{file, File}, {line, Line}]
        return heap.make_tuple(
            frame[0], frame[1], frame[2],
            location.is_nil() ? atom::undefined
                              : heap.make_tuple(Tuple(location.head())[1], Tuple(location.tail().head())[1]));
    }
    return atom::undefined;
}

Term Actions::switch_flags(Term pid, Term off, Term on) const {
    if (pid.is_atom()) pid = self_.runtime().registry().whereis(pid);
    const std::optional<TraceSettings> disabled = TraceSettings::parse(off, false);
    std::optional<TraceSettings> enabled = TraceSettings::parse(on, true);
    if (!pid.is_local_pid() || !disabled || !enabled) return Term::none();
    if (!session_->tracer.is_none()) enabled->tracer = session_->tracer;
    if (enabled->tracer.is_none()) enabled->tracer = ProcessTracer::settings_of(self_, session_->id).tracer;
    const auto apply = [session = session_, disabled = *disabled, enabled = *enabled](Process* target) {
        if (!target) return;
        ProcessTracer::change(*target, session, disabled, false);
        ProcessTracer::change(*target, session, enabled, true);
    };
    if (pid == self_.pid())
        apply(&self_);
    else
        self_.runtime().deliver(pid, make_task(apply));
    return atom::true_;
}

}  // namespace purlin::stdlib
