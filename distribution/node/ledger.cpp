#include "distribution/node/ledger.hpp"

#include "distribution/node/remote_spawn.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/transient.hpp"

namespace purlin::distribution {

using vm::OwnedTerm;
using vm::Signal;
using vm::SignalKind;
using vm::Term;
using vm::operator""_atom;

std::optional<Term> Ledger::take(TermMap<Watch>& watches, Term ref) {
    const auto entry = watches.find(ref);
    if (entry == watches.end()) return std::nullopt;
    const Term local = entry->second.local;
    watches.erase(entry);
    return local;
}

std::optional<Term> Ledger::note_outgoing(const Control& control) {
    const auto pair = vm::transient_tuple(control.from, control.to);
    switch (control.action) {
        case Action::link: links_[OwnedTerm(pair)] = Term::none(); break;
        case Action::unlink: links_[OwnedTerm(pair)] = control.ref; break;
        case Action::link_exit: {
            const auto link = links_.find(Term(pair));
            if (link == links_.end()) return std::nullopt;
            links_.erase(link);
            break;
        }
        case Action::monitor:
            our_monitors_[OwnedTerm(control.ref)] = {control.from, OwnedTerm(control.to)};
            break;
        case Action::demonitor: return take(our_monitors_, control.ref);
        case Action::down: return take(their_monitors_, control.ref);
        case Action::spawn_request: our_spawns_[OwnedTerm(control.ref)] = {control.from, {}}; break;
        default: break;
    }
    return control.from;
}

Term Ledger::note_incoming(const Control& control, Term target) {
    const auto pair = vm::transient_tuple(control.to, control.from);
    const auto erase_link_if = [&](Term unlink_id) {
        const auto link = links_.find(Term(pair));
        if (link != links_.end() && link->second == unlink_id) links_.erase(link);
    };
    switch (control.action) {
        case Action::link: links_.try_emplace(OwnedTerm(pair), Term::none()); break;
        case Action::unlink:
        case Action::link_exit: erase_link_if(Term::none()); break;
        case Action::unlink_ack: erase_link_if(control.ref); break;
        case Action::monitor:
            their_monitors_[OwnedTerm(control.ref)] = {target, OwnedTerm(control.from)};
            break;
        case Action::demonitor: return take(their_monitors_, control.ref).value_or(Term::none());
        case Action::down: return take(our_monitors_, control.ref).value_or(Term::none());
        case Action::spawn_reply: {
            const Term parent = take(our_spawns_, control.ref).value_or(Term::none());
            if (parent.is_none() || !control.value.is_pid()) return parent;
            if ((control.options.small_value() & spawned_with_link) != 0)
                links_[OwnedTerm(vm::transient_tuple(parent, control.value))] = Term::none();
            if ((control.options.small_value() & spawned_with_monitor) != 0)
                our_monitors_[OwnedTerm(control.ref)] = {parent, OwnedTerm(control.value)};
            return parent;
        }
        default: break;
    }
    return target;
}

void Ledger::settle(vm::Runtime& runtime, Term reason) const {
    const auto tell = [&](Term local, SignalKind kind, Term from, Term ref, Term value) {
        if (local.is_local_pid()) runtime.deliver(local, Signal::make(kind, from, ref, value));
    };
    for (const auto& [ref, spawn] : our_spawns_)
        finish_remote_spawn(runtime, spawn.local, ref.get(), 0, "noconnection"_atom);
    for (const auto& [key, unlink_id] : links_) {
        const vm::Tuple pair(key.get());
        if (unlink_id.is_none())
            tell(pair[0], SignalKind::link_exit, pair[1], Term::none(), reason);
        else
            tell(pair[0], SignalKind::unlink_ack, pair[1], unlink_id, Term::none());
    }
    for (const auto& [ref, watch] : our_monitors_)
        tell(watch.local, SignalKind::down, watch.remote.get(), ref.get(), reason);
    for (const auto& [ref, watch] : their_monitors_)
        tell(watch.local, SignalKind::demonitor, watch.remote.get(), ref.get(), Term::none());
}

}  // namespace purlin::distribution
