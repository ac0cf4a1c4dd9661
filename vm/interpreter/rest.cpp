#include "vm/interpreter/rest.hpp"

#include "vm/interpreter/entry_points.hpp"
#include "vm/process/error_report.hpp"
#include "vm/process/exceptions.hpp"
#include "vm/process/extras.hpp"
#include "vm/term/layout.hpp"

namespace purlin::vm {
namespace {

void die_of(Process& self, const Exception& exception, Term raw_trace) {
    self.stack.clear();
    come_to_rest(self, entry_points.end_of_process, nullptr, 0);
    if (exception.kind == atom::exit) {
        self.doom(exception.reason);
        return;
    }
    Heap& heap = self.heap();
    const Term cause =
        exception.kind == atom::throw_ ? heap.make_tuple("nocatch"_atom, exception.reason) : exception.reason;
    const Term reason = heap.make_tuple(cause, expand_trace(self, heap, raw_trace));
    report_crash(self, reason);
    self.doom(reason);
}

Term value_of_catch(Process& self, const Exception& exception, Term raw_trace) {
    if (exception.kind == atom::throw_) return exception.reason;
    Heap& heap = self.heap();
    return heap.make_tuple(atom::EXIT,
                           exception.kind == atom::exit
                               ? exception.reason
                               : heap.make_tuple(exception.reason, expand_trace(self, heap, raw_trace)));
}

}  // namespace

void come_to_rest(Process& self, const Code& resume_at, const Term* registers, size_t count) {
    self.stack.reserve(count);
    copy_words(self.stack.top -= count, registers, count);
    self.saved_registers = static_cast<uint16_t>(count);
    self.resume_at = &resume_at;
}

void leave_rest(Process& self) {
    PURLIN_ASSERT(self.state.activity() == Activity::ready && !self.is_doomed() &&
                  !self.memory.off_scheduler);
    Term* x = self.x;
    copy_words(x, self.stack.top, self.saved_registers);
    self.stack.top += std::exchange(self.saved_registers, 0);
    const Code* at = self.resume_at;
    const Term first = at->type == Code::Type::instruction ? Term::from_raw(reinterpret_cast<Word>(x)) : x[0];
    at->handler()(&self, self.stack.top, self.memory.top, self.memory.budget.left, at, first, x[1], x[2],
                  x[3], x[4], x[5]);
}

void unwind(Process& self, const Exception& exception) {
    const Term raw_trace =
        exception.trace == atom::false_ ? capture_trace(self, self.heap(), exception) : exception.trace;
    Term* frame = self.stack.top;
    for (Term& word : self.stack.words()) {
        if (is_return_address(word)) {
            frame = &word + 1;
            if (is_traced(self) && return_target(word)->type == Code::Type::native)
                self.extras().tracer->on_unwind(self, frame, exception.kind, exception.reason);
        }
        if (!word.has_byte(tag::catcher)) continue;
        const Catcher catcher = Catcher::from_word(word);
        self.stack.top = frame;
        if (catcher.is_old_style) {
            const Term value = value_of_catch(self, exception, raw_trace);
            come_to_rest(self, *catcher.handler, &value, 1);
        } else {
            const Term values[] = {exception.kind, exception.reason, raw_trace};
            come_to_rest(self, *catcher.handler, values, std::size(values));
        }
        return;
    }
    die_of(self, exception, raw_trace);
}

void transfer(Process& self, Result result) {
    if (result.status == Status::raised) {
        unwind(self, Exception::from(result));
        return;
    }
    const auto& callee = *reinterpret_cast<const Callee*>(result.value.raw());
    come_to_rest(self, callee, self.x, callee.mfa.arity);
}

void finish_native(Process& self, Result result) {
    if (result.status == Status::suspended) {
        self.state.await_reply();
        return;
    }
    const std::span<const Term> arguments(self.stack.top, std::exchange(self.saved_registers, 0));
    self.stack.top += arguments.size();
    if (result.status == Status::ok || result.status == Status::pause) {
        come_to_rest(self, entry_points.return_value, &result.value, 1);
    } else if (result.status == Status::error) {
        const Mfa& mfa = static_cast<const Callee*>(self.resume_at)->mfa;
        const Term frame =
            mfa.module.is_none()
                ? atom::false_
                : describe_native_failure(self.heap(), mfa, self.heap().make_list(arguments), result.cause());
        unwind(self, {.kind = atom::error, .reason = result.value, .first_frame = frame});
    } else {
        transfer(self, result);
    }
}

}  // namespace purlin::vm
