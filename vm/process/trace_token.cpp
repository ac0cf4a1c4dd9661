#include "vm/process/trace_token.hpp"

#include "vm/process/process_table.hpp"
#include "vm/term/list.hpp"
#include "vm/term/timestamp.hpp"
#include "vm/term/transient.hpp"
#include "vm/world/world.hpp"

namespace purlin::vm {
namespace {

TraceToken view(Term term) {
    const Tuple tuple(term);
    return {tuple[0].small_value(), tuple[1], tuple[2].small_value(), tuple[3], tuple[4].small_value()};
}

/// None if the flags ask for no time.
Term time_of_event(Runtime& runtime, Heap& heap, SystemTracer& tracer, int64_t flags) {
    if ((flags & token_flag::timestamp) != 0)
        return make_timestamp(heap, runtime.world().wall_time() / microsecond);
    const Term now = heap.make_integer(runtime.now());
    if ((flags & token_flag::strict_monotonic_timestamp) != 0)
        return heap.make_tuple(now, Term::small(++tracer.events));
    return (flags & token_flag::monotonic_timestamp) != 0 ? now : Term::none();
}

void report(Process& self, const TraceToken& token, Term event, Term to, Term message) {
    auto& tracer = self.runtime().service<SystemTracer>();
    const Term listener = tracer.id;
    const int64_t needed = event == "send"_atom    ? token_flag::send
                           : event == "print"_atom ? token_flag::print
                                                   : token_flag::receive;
    if ((token.flags & needed) == 0 || listener == atom::false_ || listener == self.pid() ||
        self.extras().is_sensitive)
        return;
    Heap heap;
    const Term serials = heap.make_tuple(Term::small(token.previous), Term::small(token.serial));
    const Term step = heap.make_tuple(event, serials, token.from, to, message);
    const Term time = time_of_event(self.runtime(), heap, tracer, token.flags);
    self.runtime().send(listener, time.is_none()
                                      ? heap.make_tuple("seq_trace"_atom, token.label, step)
                                      : heap.make_tuple("seq_trace"_atom, token.label, step, time));
}

void note_receipt(Process& self, const TraceToken& token, Term message) {
    ProcessExtras& extras = self.extras();
    extras.last_serial_received = static_cast<uint32_t>(token.serial);
    extras.serial_clock = std::max(extras.serial_clock, extras.last_serial_received);
    report(self, token, "receive"_atom, self.pid(), message);
}

}  // namespace

bool TraceToken::is_valid(Term term) {
    return term.is_tuple(5) && Tuple(term)[0].is_small() && Tuple(term)[2].is_small() &&
           Tuple(term)[4].is_small();
}

TraceToken TraceToken::of(const Process& self) {
    if (has_token(self)) return view(token_of(self));
    return {0, Term::small(0), 0, self.pid(),
            self.extras_if_any() ? self.extras_if_any()->last_serial_received : 0};
}

void TraceToken::store_in(Process& self) const {
    self.extras().token = OwnedTerm(
        transient_tuple(Term::small(flags), label, Term::small(serial), from, Term::small(previous)));
}

void note_step(Process& self, Term event, Term to, Term message) {
    TraceToken token = TraceToken::of(self);
    token.serial = ++self.extras().serial_clock;
    token.previous = self.extras().last_serial_received;
    token.from = self.pid();
    report(self, token, event, to, message);
    token.store_in(self);
}

void take_token(Process& self, Term token, Term message) {
    self.extras().token = OwnedTerm(token);
    note_receipt(self, view(token), message);
}

Term TracedSpawn::request(Heap& heap) const {
    const Term called = heap.make_tuple(module, function, Term::small(list_length(arguments).value_or(0)));
    return heap.make_tuple("spawn_request"_atom, ref, parent, leader, called, options, tag, arguments);
}

Term TracedSpawn::reply(Heap& heap, Term child) const { return heap.make_tuple(tag, ref, atom::ok, child); }

Term TracedSpawn::hand_over(Process& child, Term token) const {
    Heap heap;
    take_token(child, token, request(heap));
    return pass_token(child, parent, reply(heap, child.pid()));
}

void note_spawn_reply(Process& parent, Term token, Term reply) { note_receipt(parent, view(token), reply); }

void reset_tokens(Runtime& runtime) {
    for (const Term pid : runtime.processes().pids()) {
        runtime.deliver(pid, make_task([](Process* process) {
                            if (!process) return;
                            process->mailbox.for_each([](Signal& message) { message.token = {}; });
                            if (ProcessExtras* extras = process->extras_if_any()) {
                                extras->token = {};
                                extras->serial_clock = extras->last_serial_received = 0;
                            }
                        }));
    }
}

}  // namespace purlin::vm
