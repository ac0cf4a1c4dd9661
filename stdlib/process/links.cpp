#include "stdlib/process/process_natives.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/relations.hpp"
#include "vm/runtime.hpp"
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

Result link(Process& self, Term other) {
    if (!is_linkable(self, other)) return badarg();
    if (other == self.pid()) return atom::true_;
    Runtime& runtime = self.runtime();
    const bool is_dead =
        other.is_external() ? is_of_earlier_incarnation(self, other) : !runtime.is_alive(other);
    if (!self.relations().add_link(other)) return atom::true_;
    trace(self, "link"_atom, {other});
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

Result unlink(Process& self, Term other) {
    if (!is_linkable(self, other)) return badarg();
    trace(self, "unlink"_atom, {other});
    if (const std::optional<Term> id = self.relations().begin_unlink(other))
        self.runtime().deliver(other, Signal::make(SignalKind::unlink, self.pid(), *id, Term::none()));
    return atom::true_;
}

/// exit/2 and exit_signal/2 differ only in that the former lets a process end itself with `normal`.
template <bool MayEndSelf>
Result send_exit(Process& self, Term target, Term reason) {
    if (!is_linkable(self, target)) return badarg();
    const bool is_self = target == self.pid();
    if (is_of_earlier_incarnation(self, target) ||
        (!MayEndSelf && is_self && reason == atom::normal && !self.traps_exits))
        return atom::true_;
    self.runtime().deliver(target, Signal::make(SignalKind::exit, self.pid(), Term::none(), reason));
    return {is_self ? Status::pause : Status::ok, atom::true_};
}

}  // namespace

void register_link_natives(NativeTable& table) {
    table.add<link>("erlang", "link");
    table.add<unlink>("erlang", "unlink");
    table.add<send_exit<true>>("erlang", "exit");
    table.add<send_exit<false>>("erlang", "exit_signal");
}

}  // namespace purlin::stdlib
