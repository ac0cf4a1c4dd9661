#include "vm/semantics/receive.hpp"

#include "vm/process/extras.hpp"
#include "vm/process/receive_timer.hpp"
#include "vm/process/runtime.hpp"
#include "vm/process/trace_token.hpp"
#include "vm/term/identifier.hpp"

namespace purlin::vm::semantics {
namespace {

Result leave_receive(Process& self) {
    self.mailbox.rewind();
    self.state.end_receive();
    return atom::ok;
}

}  // namespace

Result set_mark(Process& self, const Term* /*arguments*/) {
    self.mailbox.set_mark();
    return atom::ok;
}

Result bind_mark(Process& self, const Term* arguments) {
    if (arguments[0].is_local_ref()) self.mailbox.bind_mark(Term::plain_ref(ref_number(arguments[0])));
    return atom::ok;
}

Result seek_mark(Process& self, const Term* arguments) {
    if (arguments[0].is_local_ref()) self.mailbox.seek_mark(Term::plain_ref(ref_number(arguments[0])));
    return atom::ok;
}

Result skip_message(Process& self, const Term* /*arguments*/) {
    self.mailbox.skip();
    --self.memory.budget.left;
    return atom::ok;
}

Result remove_message(Process& self, const Term* /*arguments*/) {
    // A process's message replaces the trace token, if only by none. A timer's or a port's leaves it.
    if (const Signal* message = self.mailbox.current()) {
        if (!message->token.get().is_none()) [[unlikely]]
            take_token(self, message->token.get(), message->value);
        else if (has_token(self) && !message->from.is_none() && !message->from.is_local_port()) [[unlikely]]
            self.extras().token = {};
    }
    self.mailbox.remove_current();
    return leave_receive(self);
}

Result end_receive(Process& self, const Term* /*arguments*/) {
    if (is_traced(self)) [[unlikely]]
        trace(self, "receive"_atom, {"timeout"_atom, "clock_service"_atom});
    return leave_receive(self);
}

Wait begin_wait(Process& self, Term timeout) {
    if (self.state.has_timed_out()) return Wait::timed_out;
    if (timeout == atom::infinity || self.state.deadline() != never) return Wait::sleep;
    const bool has_more = self.inbox.head.load(std::memory_order_relaxed) != nullptr;
    if (!timeout.is_small() || timeout.small_value() < 0 || timeout.small_value() > UINT32_MAX)
        return has_more ? Wait::look_again : Wait::bad_timeout;
    if (timeout.small_value() == 0) {
        self.state.time_out();
        return has_more ? Wait::look_again : Wait::timed_out;
    }
    self.state.set_deadline(self.runtime().now() + timeout.small_value() * millisecond);
    watch_receive_deadline(self);
    return Wait::sleep;
}

}  // namespace purlin::vm::semantics
