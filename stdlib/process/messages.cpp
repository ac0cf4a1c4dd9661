// Sending, and the names and aliases that messages can be sent to.

#include "stdlib/process/options.hpp"
#include "stdlib/process/process_natives.hpp"
#include "stdlib/trace/session.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/registry.hpp"
#include "vm/process/relations.hpp"
#include "vm/process/runtime.hpp"
#include "vm/process/trace_token.hpp"
#include "vm/term/identifier.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

Result send_remotely(Process& self, Term to, Term message, SendOptions options, Term sent) {
    trace(self, "send"_atom, {message, to});
    pass_token(self, to, message);  // the router takes it from the process
    if (RemoteRouter* router = self.runtime().remote_router)
        return router->send(self, to, message, options, sent);
    return options.no_connect ? "noconnect"_atom : sent;
}

/// `to` is what a trace shows. False if nobody has the name.
bool send_by_name(Process& self, Term to, Term name, Term message) {
    const Term owner = self.runtime().registry().whereis(name);
    if (is_traced(self)) [[unlikely]] {
        trace(self, "send"_atom, {message, to});
        if (!owner.is_none())
            self.runtime().deliver(owner, Signal::with_token(Signal::message(message, self.pid()),
                                                             pass_token(self, owner, message)));
    } else if (!owner.is_none()) {
        self.send(owner, message);
    }
    return !owner.is_none();
}

Result route(Process& self, Term to, Term message, SendOptions options, Term sent) {
    Runtime& runtime = self.runtime();
    if (to.is_local_pid() || to.is_local_port()) [[likely]] {
        self.send(to, message);
    } else if (to.is_atom()) {
        if (!send_by_name(self, to, to, message)) return badarg();
    } else if (to.is(Kind::alias_ref)) {
        trace(self, "send"_atom, {message, to});
        SignalPtr signal = Signal::make(SignalKind::alias_message, self.pid(), to.as<AliasRef>().plain,
                                        message, literals_for_message());
        signal->is_priority = options.is_priority;
        runtime.deliver(to.as<AliasRef>().owner,
                        Signal::with_token(std::move(signal), pass_token(self, to, message)));
    } else if (to.is_tuple(2) && Tuple(to)[0].is_atom() && Tuple(to)[1].is_atom()) {
        if (Tuple(to)[1] != runtime.node().name) return send_remotely(self, to, message, options, sent);
        send_by_name(self, to, Tuple(to)[0], message);
    } else if (to.is(Kind::external_pid) || to.is(Kind::external_ref)) {
        return send_remotely(self, to, message, options, sent);
    } else if (to.is_local_ref()) {
        trace(self, "send"_atom, {message, to});
    } else {
        return badarg();
    }
    return sent;
}

Result send(Process& self, Term to, Term message) { return route(self, to, message, {}, message); }

Result send_with_options(Process& self, Term to, Term message, Term list) {
    SendOptions options;
    for (; !list.is_nil(); list = list.tail()) {
        if (list.is_cons() && list.head() == "noconnect"_atom)
            options.no_connect = true;
        else if (list.is_cons() && list.head() == "nosuspend"_atom)
            options.no_suspend = true;
        else if (list.is_cons() && is_priority_option(self, list.head()))
            options.is_priority = true;
        else
            return badarg().because("badopt"_atom);
    }
    return route(self, to, message, options, atom::ok);
}

Term send_control(Process& self, LocalPid to, Term message) {
    self.runtime().deliver(to, Signal::make(SignalKind::control_message, self.pid(), Term::none(), message));
    return atom::ok;
}

/// The event is the owner's, whoever caused it.
void trace_naming(Process& self, Term owner, Term what, Term name) {
    if (owner == self.pid()) return trace(self, what, {name});
    if (!owner.is_local_pid() || !self.runtime().service<Sessions>().has_traced_processes) return;
    self.runtime().deliver(owner, make_task([what, name](Process* named) {
                               if (named) trace(*named, what, {name});
                           }));
}

Result register_name(Process& self, Atom name, Term owner) {
    if (name == atom::undefined || !(owner.is_local_pid() || owner.is_local_port()))
        return badarg().because("none"_atom);
    Runtime& runtime = self.runtime();
    if (!runtime.is_alive(owner)) return badarg().because("notalive"_atom);
    if (!runtime.registry().add(name, owner))
        return badarg().because(runtime.registry().name_of(owner).is_none() ? "none"_atom
                                                                            : "registered_name"_atom);
    // The owner may have ended in between, without seeing the name.
    const bool is_alive = owner.is_local_port()
                              ? runtime.is_alive(owner)
                              : runtime.processes().with_inbox(
                                    owner, [&](Process& process) { process.inbox.may_have_name = true; });
    if (!is_alive) runtime.registry().remove_owner(owner);
    trace_naming(self, owner, "register"_atom, name);
    return is_alive ? atom::true_ : badarg().because("notalive"_atom);
}

Result unregister_name(Process& self, Atom name) {
    const Term owner = self.runtime().registry().remove_name(name);
    trace_naming(self, owner, "unregister"_atom, name);
    return owner.is_none() ? badarg() : atom::true_;
}

Term whereis(Process& self, Atom name) {
    const Term owner = self.runtime().registry().whereis(name);
    return owner.is_none() ? atom::undefined : owner;
}

Term registered(Process& self) { return self.heap().make_list(self.runtime().registry().names()); }

Result alias(Process& self, List options) {
    AliasMode mode = AliasMode::explicit_unalias;
    bool is_priority = false;
    for (const Term option : options) {
        if (is_priority_option(self, option))
            is_priority = true;
        else if (option == "reply"_atom || option == "explicit_unalias"_atom)
            mode = option == "reply"_atom ? AliasMode::reply : AliasMode::explicit_unalias;
        else
            return badarg();
    }
    const Term ref = make_alias_ref(self.heap(), make_ref(), self.pid());
    self.relations().set_alias(ref, mode, is_priority);
    return ref;
}

Term unalias(Process& self, Reference ref) {
    if (!ref.is(Kind::alias_ref) || self.relations().alias_mode(ref) == AliasMode::inactive)
        return atom::false_;
    self.relations().set_alias(ref, AliasMode::inactive);
    return atom::true_;
}

Term new_ref(Process& /*self*/) { return make_ref(); }

}  // namespace

void register_message_natives(NativeTable& table) {
    table.add<send>("erlang", "send");
    table.add<send>("erlang", "!");
    table.add<send_with_options>("erlang", "send");
    table.add<send_control>("purlin_process", "send_control");
    table.add<register_name>("erlang", "register");
    table.add<unregister_name>("erlang", "unregister");
    table.add<whereis>("erlang", "whereis");
    table.add<registered>("erlang", "registered");
    table.add<alias>("erlang", "alias");
    table.add<unalias>("erlang", "unalias");
    table.add<new_ref>("erlang", "make_ref");
}

}  // namespace purlin::stdlib
