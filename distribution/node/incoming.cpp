#include "distribution/node/incoming.hpp"

#include "distribution/node/connection.hpp"
#include "distribution/node/remote_spawn.hpp"
#include "vm/process/registry.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/identifier.hpp"

namespace purlin::distribution {
namespace {

using vm::Signal;
using vm::SignalKind;
using vm::Term;

/// None for a name that is free, or an identifier from an earlier life of this node.
Term local_target(vm::Runtime& runtime, Term to) {
    if (to.is(vm::Kind::alias_ref)) return to.as<vm::AliasRef>().owner;
    const Term target = to.is_atom() ? runtime.registry().whereis(to) : to;
    return target.is_local_pid() ? target : Term::none();
}

void answer_for_absent(Connection& connection, const Control& control) {
    Control answer{Action::nothing, control.to, control.from, control.ref, vm::atom::noproc};
    if (control.action == Action::link) answer.action = Action::link_exit;
    if (control.action == Action::monitor) answer.action = Action::down;
    if (control.action == Action::unlink) answer.action = Action::unlink_ack;
    if (answer.action != Action::nothing) connection.transmit(answer);
}

}  // namespace

void act_on_incoming(Connection& connection, const Control& control) {
    vm::Runtime& runtime = connection.runtime();
    if (control.action == Action::spawn_request) return serve_spawn_request(connection, control);
    const Term target = connection.note_incoming(control, local_target(runtime, control.to));
    if (target.is_none()) return answer_for_absent(connection, control);

    const auto deliver = [&](SignalKind kind, Term ref, Term value) {
        vm::SignalPtr signal = Signal::make(kind, control.from, ref, value);
        signal->is_priority = control.is_priority;
        runtime.deliver(target, Signal::with_token(std::move(signal), control.token));
    };
    switch (control.action) {
        case Action::message:
            if (control.to.is_ref()) return deliver(SignalKind::alias_message, control.to, control.value);
            return runtime.deliver(
                target, Signal::with_token(Signal::message(control.value, Term::nil()), control.token));
        case Action::link: return deliver(SignalKind::link, Term::none(), Term::none());
        case Action::unlink:
            return deliver(SignalKind::unlink, control.ref.is_none() ? Term::small(0) : control.ref,
                           Term::none());
        case Action::unlink_ack: return deliver(SignalKind::unlink_ack, control.ref, Term::none());
        case Action::link_exit: return deliver(SignalKind::link_exit, Term::none(), control.value);
        case Action::exit:
            return deliver(SignalKind::exit, control.to.is_ref() ? control.to : Term::none(), control.value);
        case Action::monitor:
            return deliver(SignalKind::monitor, control.ref,
                           control.to.is_atom() ? control.to : Term::none());
        case Action::demonitor: return deliver(SignalKind::demonitor, control.ref, Term::none());
        case Action::down: return deliver(SignalKind::down, control.ref, control.value);
        case Action::group_leader: return deliver(SignalKind::group_leader, Term::none(), control.from);
        case Action::spawn_reply:
            return finish_remote_spawn(runtime, target, control.ref, control.options.small_value(),
                                       control.value, control.token);
        case Action::spawn_request:
        case Action::nothing: return;
    }
}

}  // namespace purlin::distribution
