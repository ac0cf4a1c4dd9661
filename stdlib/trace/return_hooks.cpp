#include "stdlib/trace/return_hooks.hpp"

#include "stdlib/trace/process_tracer.hpp"
#include "vm/code/code_table.hpp"
#include "vm/code/instruction.hpp"
#include "vm/interpreter/entry_points.hpp"
#include "vm/process/observer.hpp"
#include "vm/term/list.hpp"
#include "vm/term/transient.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// The word of a result hook is a tuple of these. That of an exit hook lists the sessions that want
/// `return_to`.
enum ResultField : uint8_t { function_field, session_field, meta_tracer_field, exception_field };

bool is_hook(Term word) { return is_return_address(word) && return_target(word)->type == Code::Type::native; }

bool lists(Term sessions, Term session) {
    for (const Term listed : List(sessions))
        if (listed == session) return true;
    return false;
}

void report(Process& self, Term session, uint32_t flag, Term what, std::span<const Term> details) {
    const TraceSettings settings = ProcessTracer::settings_of(self, session);
    if (settings.has_any(flag) && !settings.has_any(trace_flag::silent))
        send_trace(self, settings, what, details);
}

void report_result(Process& self, Tuple frame, Term what, Term result) {
    const std::array details{frame[function_field], result};
    if (frame[meta_tracer_field] == atom::false_)
        report(self, frame[session_field], trace_flag::call, what, details);
    else
        send_trace(self, {trace_flag::timestamp, frame[meta_tracer_field]}, what, details);
}

/// Where the process goes on after the hook at `frame`; null if a later hook is to report that.
const Code* destination(const Process& self, const Term* frame, Term session, bool is_unwinding) {
    const Term* const end = std::to_address(self.stack.words().end());
    for (const Term* word = frame + 1; word < end; ++word) {
        if (is_hook(*word)) {
            if (lists(*++word, session)) return nullptr;
        } else if (!is_unwinding && is_return_address(*word)) {
            return return_target(*word);
        } else if (word->has_byte(tag::catcher)) {
            return Catcher::from_word(*word).handler;
        }
    }
    return nullptr;
}

void pass_exit_hook(Process& self, const Term* frame, bool is_unwinding) {
    const auto height = static_cast<size_t>(std::to_address(self.stack.words().end()) - frame);
    ProcessTracer::attach(self).accounts.leave(height);
    for (const Term session : List(*frame)) {
        Heap heap;
        if (const Code* place = destination(self, frame, session, is_unwinding))
            report(self, session, trace_flag::return_to, "return_to"_atom,
                   std::array{describe_place(heap, place)});
    }
}

Result pass_hook(Process& self, const Term* value) {
    Accounts& accounts = ProcessTracer::attach(self).accounts;
    accounts.suspend(self);
    if (const Term* frame = self.stack.top; frame->is_tuple())
        report_result(self, Tuple(*frame), "return_from"_atom, value[0]);
    else
        pass_exit_hook(self, frame, false);
    ++self.stack.top;
    accounts.resume(self);
    return value[0];
}

void push_hook(Process& self, Term frame) {
    static const InternalNative hook(entry_points, {.arity = 1}, pass_hook);
    ProcessTracer::attach(self);  // to hear of exceptions
    self.stack.reserve(2);
    self.stack.push(frame);
    self.stack.push(make_return_address(&hook));
}

}  // namespace

void hook_result(Process& self, Term function, Term session, Term meta_tracer, bool traces_exception) {
    push_hook(self, self.heap().make_tuple(function, session, meta_tracer, Term::boolean(traces_exception)));
}

size_t hook_exit(Process& self) {
    if (is_hook(self.stack.top[0]) && !self.stack.top[1].is_tuple()) return self.stack.words().size() - 1;
    push_hook(self, Term::nil());
    const size_t height = self.stack.words().size() - 1;
    ProcessTracer::attach(self).accounts.leave(height);  // hibernation drops hooks unseen
    return height;
}

void hook_return_to(Process& self, Term session) {
    hook_exit(self);
    Term& sessions = self.stack.top[1];
    if (!lists(sessions, session)) sessions = self.heap().make_cons(session, sessions);
}

void unwind_hook(Process& self, const Term* frame, Term kind, Term reason) {
    Accounts& accounts = ProcessTracer::attach(self).accounts;
    accounts.suspend(self);
    if (!frame->is_tuple())
        pass_exit_hook(self, frame, true);
    else if (Tuple(*frame)[exception_field] == atom::true_)
        report_result(self, Tuple(*frame), "exception_from"_atom, transient_tuple(kind, reason));
    accounts.resume(self);
}

}  // namespace purlin::stdlib
