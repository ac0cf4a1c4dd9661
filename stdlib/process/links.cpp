#include "stdlib/process/options.hpp"
#include "stdlib/process/process_natives.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/relations.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"
#include "vm/term/identifier.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

bool is_of_earlier_incarnation(Process& self, Term id) {
    return id.is_external() && id.as<External>().node == self.runtime().node().name;
}
bool is_linkable(Process& self, Term id) {
    return id.is_pid() || id.is_local_port() || (id.is_port() && is_of_earlier_incarnation(self, id));
}

Result link_with_options(Process& self, Term other, Term options) {
    const std::optional<bool> is_priority = parse_priority_options(self, options);
    if (!is_priority) return badarg().because("badopt"_atom);
    if (!is_linkable(self, other)) return badarg();
    trace(self, "link"_atom, {other});
    if (other == self.pid()) return atom::true_;
    Runtime& runtime = self.runtime();
    const bool is_dead =
        other.is_external() ? is_of_earlier_incarnation(self, other) : !runtime.is_alive(other);
    if (!self.relations().add_link(other, *is_priority)) return atom::true_;
    if (is_dead && !self.traps_exits) {
        self.relations().remove_link(other);
        return raise(atom::noproc);
    }
    if (is_dead)
        runtime.deliver(self.pid(), Signal::make(SignalKind::link_exit, other, Term::none(), atom::noproc));
    else
        runtime.deliver(other, Signal::make(SignalKind::link, self.pid(), Term::none(), Term::none()));
    return atom::true_;
}

Result link(Process& self, Term other) { return link_with_options(self, other, Term::nil()); }

Result unlink(Process& self, Term other) {
    if (!is_linkable(self, other)) return badarg();
    trace(self, "unlink"_atom, {other});
    if (const std::optional<Term> id = self.relations().begin_unlink(other))
        self.runtime().deliver(other, Signal::make(SignalKind::unlink, self.pid(), *id, Term::none()));
    return atom::true_;
}

/// exit/2 and exit_signal/2 differ only in that the former lets a process end itself with `normal`.
template <bool MayEndSelf>
Result send_exit_with_options(Process& self, Term target, Term reason, Term options) {
    const std::optional<bool> is_priority = parse_priority_options(self, options);
    if (!is_priority) return badarg().because("badopt"_atom);
    const bool is_alias = target.is_ref() && self.runtime().has(Feature::exits_to_aliases);
    if (!is_alias && !is_linkable(self, target)) return badarg();
    const bool is_self = (target.is(Kind::alias_ref) ? target.as<AliasRef>().owner : target) == self.pid();
    if (is_of_earlier_incarnation(self, target) ||
        (!MayEndSelf && is_self && reason == atom::normal && !self.traps_exits))
        return atom::true_;
    SignalPtr signal = Signal::make(SignalKind::exit, self.pid(), Term::none(), reason);
    signal->is_priority = *is_priority;
    self.runtime().deliver(target, std::move(signal));
    return {is_self ? Status::pause : Status::ok, atom::true_};
}

template <bool MayEndSelf>
Result send_exit(Process& self, Term target, Term reason) {
    return send_exit_with_options<MayEndSelf>(self, target, reason, Term::nil());
}

}  // namespace

void register_link_natives(NativeTable& table) {
    table.add<link>("erlang", "link");
    table.add<unlink>("erlang", "unlink");
    table.add<send_exit<true>>("erlang", "exit");
    table.add<send_exit<false>>("erlang", "exit_signal");
    table.add<link_with_options>("erlang", "link").since(28);
    table.add<send_exit_with_options<true>>("erlang", "exit").since(28);
    table.add<send_exit_with_options<false>>("erlang", "exit_signal").since(29);
}

}  // namespace purlin::stdlib
