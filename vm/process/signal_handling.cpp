#include "vm/process/signal_handling.hpp"

#include "vm/process/extras.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/transient.hpp"

namespace purlin::vm {
namespace {

// Nothing here allocates on the process's heap, which a pool thread may be using.

void accept_message(Process& self, SignalPtr message, bool is_priority = false) {
    if (ProcessExtras* extras = self.extras_if_any()) [[unlikely]] {
        extras->mail_words += message->words;
        if (extras->tracer) trace(self, "receive"_atom, {message->value, message->from});
    }
    if (is_priority || message->kind == SignalKind::control_message)
        self.mailbox.append_ahead(std::move(message));
    else
        self.mailbox.append(std::move(message));
}

void accept_exit(Process& self, const Signal& exit, bool is_priority) {
    const Term sender = exit.from.is_pointer() ? Term::nil() : exit.from;
    if (self.traps_exits)
        accept_message(
            self,
            Signal::with_token(Signal::message(transient_tuple(atom::EXIT, exit.from, exit.value), sender),
                               exit.token.get()),
            is_priority);
    else if (exit.value != atom::normal)
        self.doom(exit.value);
}

void accept_link_exit(Process& self, const Signal& exit) {
    const bool is_priority = self.traps_exits && self.relations().is_priority_link(exit.from);
    if (!self.relations().remove_link(exit.from)) return;
    if (self.traps_exits || exit.value == atom::normal) trace(self, "getting_unlinked"_atom, {exit.from});
    accept_exit(self, exit, is_priority);
}

void accept_sent_exit(Process& self, const Signal& exit) {
    const bool is_to_alias = !exit.ref.is_none();
    if (is_to_alias &&
        (!exit.ref.is_local_ref() || self.relations().alias_mode(exit.ref) == AliasMode::inactive))
        return;
    const bool is_priority = is_to_alias && exit.is_priority && self.relations().is_priority_alias(exit.ref);
    if (exit.value == atom::kill)
        self.doom(atom::killed);
    else if (exit.value == atom::normal && exit.from == self.pid() && !is_to_alias && !self.traps_exits)
        self.doom(atom::normal);
    else
        accept_exit(self, exit, is_priority);
}

void accept_alias_message(Process& self, SignalPtr message) {
    const Term ref = message->ref;
    if (!self.relations_if_any() || !ref.is_local_ref()) return;
    Relations& relations = *self.relations_if_any();
    const AliasMode mode = relations.alias_mode(ref);
    if (mode == AliasMode::inactive) return;
    const bool is_priority = message->is_priority && relations.is_priority_alias(ref);
    if (mode == AliasMode::reply) relations.set_alias(ref, AliasMode::inactive);
    if (mode == AliasMode::reply_demonitor) {
        if (const std::optional<Monitor> monitor = relations.take_monitor(ref))
            send_demonitor(self, ref, *monitor);
    }
    accept_message(self, std::move(message), is_priority);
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
    if (!self.relations_if_any() || !down.ref.is_local_ref()) return;
    const std::optional<Monitor> monitor = self.relations_if_any()->take_monitor(down.ref);
    if (!monitor) return;
    const Term tag = monitor->tag.get().is_none() ? atom::DOWN : monitor->tag.get();
    const Term item = (monitor->item.get().is_none() ? monitor->target : monitor->item).get();
    accept_message(self,
                   Signal::message(transient_tuple(tag, KnownRef(self, down.ref, *monitor), monitor->type,
                                                   item, down.value)),
                   monitor->is_priority);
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
        case SignalKind::link_exit: accept_link_exit(self, *signal); break;
        case SignalKind::exit: accept_sent_exit(self, *signal); break;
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
