#include "vm/process/signal_handling.hpp"

#include "vm/process/extras.hpp"
#include "vm/runtime.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/transient.hpp"

namespace purlin::vm {
namespace {

// Nothing here allocates on the process's heap, which a pool thread may be using.

void accept_message(Process& self, SignalPtr message) {
    if (is_traced(self)) [[unlikely]]
        trace(self, "receive"_atom, {message->value, message->from});
    if (message->kind == SignalKind::control_message)
        self.mailbox.append_control(std::move(message));
    else
        self.mailbox.append(std::move(message));
}

void accept_exit(Process& self, Term from, Term reason, Term token = Term::none()) {
    const Term sender = from.is_pointer() ? Term::nil() : from;
    if (self.traps_exits)
        accept_message(self, Signal::with_token(
                                 Signal::message(transient_tuple(atom::EXIT, from, reason), sender), token));
    else if (reason != atom::normal)
        self.doom(reason);
}

void accept_alias_message(Process& self, SignalPtr message) {
    const Term ref = message->ref;
    if (!self.relations_if_any || !ref.is_local_ref()) return;
    Relations& relations = *self.relations_if_any;
    const AliasMode mode = relations.alias_mode(ref);
    if (mode == AliasMode::inactive) return;
    if (mode == AliasMode::reply) relations.set_alias(ref, AliasMode::inactive);
    if (mode == AliasMode::reply_demonitor) {
        if (const std::optional<Monitor> monitor = relations.take_monitor(ref))
            send_demonitor(self, ref, *monitor);
    }
    accept_message(self, std::move(message));
}

/// The reference as its holder knows it.
struct KnownRef {
    KnownRef(const Process& self, Term ref, const Monitor& monitor)
        : plain(Term::plain_ref(ref_number(ref))),
          alias(Kind::alias_ref, plain, self.pid()),
          is_alias(monitor.has_alias_form) {}
    operator Term() const { return is_alias ? Term(alias) : plain; }

    Term plain;
    Transient<2> alias;
    bool is_alias;
};

void accept_down(Process& self, const Signal& down) {
    if (!self.relations_if_any || !down.ref.is_local_ref()) return;
    const std::optional<Monitor> monitor = self.relations_if_any->take_monitor(down.ref);
    if (!monitor) return;
    const Term tag = monitor->tag.get().is_none() ? atom::DOWN : monitor->tag.get();
    const Term item = (monitor->item.get().is_none() ? monitor->target : monitor->item).get();
    accept_message(self, Signal::message(transient_tuple(tag, KnownRef(self, down.ref, *monitor),
                                                         monitor->type, item, down.value)));
}

void handle(Process& self, SignalPtr signal) {
    const Term from = signal->from;
    switch (signal->kind) {
        case SignalKind::message:
        case SignalKind::control_message: accept_message(self, std::move(signal)); break;
        case SignalKind::alias_message: accept_alias_message(self, std::move(signal)); break;
        case SignalKind::link:
            self.relations().accept_link(from);
            trace(self, "getting_linked"_atom, {from});
            break;
        case SignalKind::unlink:
            if (self.relations().remove_link(from)) trace(self, "getting_unlinked"_atom, {from});
            self.runtime().deliver(
                from, Signal::make(SignalKind::unlink_ack, self.pid(), signal->ref, Term::none()));
            break;
        case SignalKind::unlink_ack: self.relations().finish_unlink(from, signal->ref); break;
        case SignalKind::link_exit:
            if (self.relations().remove_link(from))
                accept_exit(self, from, signal->value, signal->token.get());
            break;
        case SignalKind::exit: handle_exit(self, from, signal->value); break;
        case SignalKind::monitor: self.relations().add_watcher(from, signal->ref, signal->value); break;
        case SignalKind::demonitor: self.relations().remove_watcher(signal->ref); break;
        case SignalKind::down: accept_down(self, *signal); break;
        case SignalKind::group_leader: self.group_leader = OwnedTerm(signal->value); break;
        case SignalKind::task: run_task(*signal, &self); break;
    }
}

}  // namespace

void handle_signals(Process& self) {
    Process::Inbox& inbox = self.inbox;
    inbox.lock.lock();
    Signal* next = inbox.head.load(std::memory_order_relaxed);
    inbox.head.store(nullptr, std::memory_order_relaxed);
    Signal* const last = std::exchange(inbox.tail, nullptr);
    inbox.lock.unlock();

    while (next && !self.is_doomed()) handle(self, SignalPtr(std::exchange(next, next->next)));
    if (!next) return;
    const SpinGuard guard(inbox.lock);
    last->next = inbox.head.exchange(next, std::memory_order_relaxed);
    if (!inbox.tail) inbox.tail = last;
}

void handle_last_signal(Process& self, SignalPtr signal) {
    switch (signal->kind) {
        case SignalKind::link:
        case SignalKind::unlink:
        case SignalKind::monitor:
        case SignalKind::demonitor: handle(self, std::move(signal)); break;
        case SignalKind::link_exit: self.relations().remove_link(signal->from); break;
        case SignalKind::task: run_task(*signal, nullptr); break;
        default: break;
    }
}

void handle_exit(Process& self, Term from, Term reason) {
    if (reason == atom::kill)
        self.doom(atom::killed);
    else if (reason == atom::normal && from == self.pid() && !self.traps_exits)
        self.doom(reason);
    else
        accept_exit(self, from, reason);
}

void send_demonitor(Process& self, Term ref, const Monitor& monitor) {
    const Term target = monitor.target.get();
    if (target.is_none()) return;
    const KnownRef known(self, ref, monitor);
    // Local targets are given the plain form, which needs no allocation.
    self.runtime().deliver(target,
                           Signal::make(SignalKind::demonitor, self.pid(),
                                        target.is_pointer() ? Term(known) : known.plain, Term::none()));
}

}  // namespace purlin::vm
