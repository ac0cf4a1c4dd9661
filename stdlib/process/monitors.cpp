#include "stdlib/process/options.hpp"
#include "stdlib/process/process_natives.hpp"
#include "vm/process/extras.hpp"
#include "vm/process/registry.hpp"
#include "vm/process/runtime.hpp"
#include "vm/process/signal_handling.hpp"
#include "vm/term/compare.hpp"
#include "vm/term/identifier.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

struct Target {
    Term address;  // none if it is known to be dead
    Term item = Term::none();
    Term name = Term::none();
};

std::optional<Target> find_target(Process& self, Term type, Term item) {
    const bool wants_port = type == atom::port;
    if (wants_port ? item.is_local_port() : item.is_local_pid()) return Target{item};
    const Term here = self.runtime().node().name;
    if (item.is(wants_port ? Kind::external_port : Kind::external_pid)) {
        if (item.as<External>().node == here) return Target{Term::none(), item};
        return wants_port ? std::nullopt : std::optional(Target{item});
    }
    if (item.is_atom()) item = self.heap().make_tuple(item, here);
    if (!item.is_tuple(2) || !Tuple(item)[0].is_atom() || !Tuple(item)[1].is_atom()) return std::nullopt;
    const Term name = Tuple(item)[0];
    if (Tuple(item)[1] != here)
        return wants_port || here == "nonode@nohost"_atom ? std::nullopt
                                                          : std::optional(Target{item, Term::none(), name});
    const Term owner = self.runtime().registry().whereis(name);
    return Target{owner.is_local_port() == wants_port ? owner : Term::none(), item, name};
}

Result monitor_with_options(Process& self, Term type, Term item, Term list) {
    const std::optional<MonitorOptions> options = parse_monitor_options(self, list);
    if (!options) return badarg().because("badopt"_atom);
    const Term ref = make_monitor_ref(self, *options);
    if (type != atom::process && type != atom::port) {
        if (type != "time_offset"_atom) return badarg().because("badtype"_atom);
        if (item != "clock_service"_atom) return badarg();
        hold_monitor(self, ref, {.item = OwnedTerm(item), .type = type}, *options);
        return ref;
    }
    const std::optional<Target> target = find_target(self, type, item);
    if (!target) return badarg();
    if (target->address == self.pid()) return ref;  // it could never fire, so none is made, nor its alias
    hold_monitor(self, ref,
                 {.target = OwnedTerm(target->address), .item = OwnedTerm(target->item), .type = type},
                 *options);
    const Term sent_ref = target->address.is_pointer() ? ref : Term::plain_ref(ref_number(ref));
    if (target->address.is_none())
        self.runtime().deliver(self.pid(),
                               Signal::make(SignalKind::down, Term::none(), sent_ref, atom::noproc));
    else
        self.runtime().deliver(target->address,
                               Signal::make(SignalKind::monitor, self.pid(), sent_ref, target->name));
    return ref;
}

Result monitor(Process& self, Term type, Term item) {
    return monitor_with_options(self, type, item, Term::nil());
}

Result demonitor_with_options(Process& self, Reference ref, Term options) {
    bool flush = false;
    bool info = false;
    for (; !options.is_nil(); options = options.tail()) {
        if (options.is_cons() && options.head() == "flush"_atom)
            flush = true;
        else if (options.is_cons() && options.head() == "info"_atom)
            info = true;
        else
            return badarg();
    }
    if (ref.is_external())
        return ref.as<External>().node == self.runtime().node().name ? Term::boolean(!info) : badarg();
    if (const std::optional<Monitor> held = self.relations().take_monitor(ref)) {
        send_demonitor(self, ref, *held);
        return atom::true_;
    }
    if (!flush) return Term::boolean(!info);
    const auto remove_message = [plain = Term::plain_ref(ref_number(ref)), info](Process& owner) -> Result {
        owner.mailbox.remove_first(plain, [&](Term message) {
            return message.is_tuple(5) && Tuple(message)[1].is_local_ref() &&
                   ref_number(Tuple(message)[1]) == plain.payload();
        });
        return Term::boolean(!info);
    };
    // The process may have sent the message back to itself, in which case it is still in the inbox.
    return self.inbox.head.load(std::memory_order_relaxed) ? finish_at_rest(self, remove_message)
                                                           : remove_message(self);
}

Result demonitor(Process& self, Reference ref) { return demonitor_with_options(self, ref, Term::nil()); }

}  // namespace

void register_monitor_natives(NativeTable& table) {
    table.add<monitor>("erlang", "monitor");
    table.add<monitor_with_options>("erlang", "monitor");
    table.add<demonitor>("erlang", "demonitor");
    table.add<demonitor_with_options>("erlang", "demonitor");
}

}  // namespace purlin::stdlib
