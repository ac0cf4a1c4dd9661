// What Erlang code does to an open port. The wrappers in module erlang turn a returned `badarg`, `badopt` or
// `badtype` into the exception.

#include "stdlib/ports/port_natives.hpp"
#include "stdlib/ports/port.hpp"
#include "stdlib/ports/port_table.hpp"
#include "vm/process/registry.hpp"
#include "vm/term/identifier.hpp"
#include "vm/term/iodata.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// Calls `use` on the port with this identity or name, under its lock; gives `absent` if there is none.
/// What the port sends the caller meanwhile is in its mailbox before it goes on.
template <typename Use>
Result with_port(Process& self, Term name, Result absent, Use&& use) {
    const Term id = name.is_atom() ? self.runtime().registry().whereis(name) : name;
    const auto port = self.runtime().service<PortTable>().find(id);
    if (!port) return absent;
    const Port::Guard guard(*port);
    const Result result = port->is_open() ? Result(use(*port)) : absent;
    return result.is_ok() && self.inbox.head.load() ? Result(Status::pause, result.value) : result;
}

/// About what a system call costs.
constexpr size_t reductions_per_call = 50;

Result command(Process& self, Term id, Term data, Term flags) {
    if (!list_length(flags)) return "badopt"_atom;
    bool no_suspend = false;
    for (const Term flag : List(flags)) {
        if (flag == "force"_atom) return "notsup"_atom;
        if (flag != "nosuspend"_atom) return "badopt"_atom;
        no_suspend = true;
    }
    const auto size = iodata_size(data);
    if (!size) return atom::badarg;
    self.consume(reductions_per_call);
    return with_port(self, id, atom::badarg, [&](Port& port) -> Result {
        if (!port.is_busy()) {
            port.command(self.pid(), data, *size);
            return atom::true_;
        }
        if (no_suspend) return atom::false_;
        port.command_later(self.defer(), data);
        return suspended();
    });
}

Result control(Process& self, Term id, Term operation, Term data) {
    const auto bytes = iodata_to_string(data);
    const auto number = to_uint64(operation);
    if (!bytes || !number || *number > UINT32_MAX) return atom::badarg;
    self.consume(reductions_per_call);
    return with_port(self, id, atom::badarg, [&](Port& port) {
        if (port.tracer)
            port.trace_request(self.pid(), "control"_atom,
                               self.heap().make_tuple(operation, self.heap().make_binary(*bytes)));
        const Term answer = port.control(self, static_cast<uint32_t>(*number), *bytes);
        return answer.is_none() ? atom::badarg : answer;
    });
}

/// Only loadable drivers answer port_call/3, so for every port here it is a badarg.
Term call(Process& /*self*/, Term /*id*/, Term /*operation*/, Term /*data*/) { return atom::badarg; }

Result close_port(Process& self, Term id) {
    return with_port(self, id, atom::badarg, [&](Port& port) {
        port.trace_request(self.pid(), "close"_atom);
        port.close(atom::normal);
        return atom::true_;
    });
}

Result connect(Process& self, Term id, Term pid) {
    if (!pid.is_local_pid() || !self.runtime().is_alive(pid)) return atom::badarg;
    return with_port(self, id, atom::badarg, [&](Port& port) {
        port.trace_request(self.pid(), "connect"_atom, pid);
        port.set_owner(pid);
        port.link(pid);
        return atom::true_;
    });
}

Term relatives(Heap& heap, Port& port, Term item) {
    ListBuilder list(heap);
    if (item == "links"_atom)
        port.relations().for_each_link([&](Term other) { list.push_back(heap.copy(other)); });
    else if (item == "monitored_by"_atom)
        port.relations().for_each_watcher(
            [&](const Watcher& watcher) { list.push_back(watcher.pid.copy_to(heap)); });
    else if (item == "monitors"_atom)
        for (const auto& [ref, pid] : port.monitors()) list.push_back(heap.make_tuple(atom::process, pid));
    else
        return Term::none();
    return list.finish();
}

/// None for an unknown item, and for the name of a port that has none.
Term info_value(Process& self, Port& port, Term item) {
    if (item == "name"_atom) return self.heap().make_string(port.name());
    if (item == "connected"_atom) return port.owner();
    if (item == "id"_atom) return Term::small(port.id().payload());
    if (item == "input"_atom) return Term::small(port.bytes_in());
    if (item == "output"_atom) return Term::small(port.bytes_out());
    if (item == "os_pid"_atom) return port.os_pid();
    if (item == "queue_size"_atom) return Term::small(port.queue_size());
    if (item == "memory"_atom) return Term::small(sizeof(Port) + port.queue_size());
    if (item == "locking"_atom) return "port_level"_atom;
    if (item == "parallelism"_atom) return Term::boolean(port.parallelism);
    if (item == "registered_name"_atom) return self.runtime().registry().name_of(port.id());
    return relatives(self.heap(), port, item);
}

bool names_local_port(Process& self, Term id) {
    return id.is_local_port() || id.is_atom() ||
           (id.is(Kind::external_port) && id.as<External>().node == self.runtime().node().name);
}

Result info_item(Process& self, Term id, Term item) {
    if (!names_local_port(self, id)) return "badtype"_atom;
    return with_port(self, id, atom::undefined, [&](Port& port) {
        const Term value = info_value(self, port, item);
        if (!value.is_none()) return self.heap().make_tuple(item, value);
        return item == "registered_name"_atom ? Term::nil() : atom::badarg;
    });
}

Result info(Process& self, Term id) {
    if (!names_local_port(self, id)) return atom::badarg;
    return with_port(self, id, atom::undefined, [&](Port& port) {
        ListBuilder items(self.heap());
        for (const Term item : {"registered_name"_atom, "name"_atom, "links"_atom, "id"_atom,
                                "connected"_atom, "input"_atom, "output"_atom, "os_pid"_atom}) {
            const Term value = info_value(self, port, item);
            if (!value.is_none()) items.push_back(self.heap().make_tuple(item, value));
        }
        return items.finish();
    });
}

Result set_data(Process& self, Term id, Term data) {
    return with_port(self, id, badarg(), [&](Port& port) {
        port.user_data = OwnedTerm(data);
        return atom::true_;
    });
}

Result get_data(Process& self, Term id) {
    return with_port(self, id, badarg(), [&](Port& port) { return port.user_data.copy_to(self.heap()); });
}

Term open_ports(Process& self) {
    ListBuilder ids(self.heap());
    for (const auto& port : self.runtime().service<PortTable>().all())
        if (port->is_open()) ids.push_back(port->id());
    return ids.finish();
}

}  // namespace

void register_port_natives(NativeTable& table) {
    table.add<command>("erts_internal", "port_command");
    table.add<control>("erts_internal", "port_control");
    table.add<call>("erts_internal", "port_call");
    table.add<close_port>("erts_internal", "port_close");
    table.add<connect>("erts_internal", "port_connect");
    table.add<info>("erts_internal", "port_info");
    table.add<info_item>("erts_internal", "port_info");
    table.add<set_data>("erlang", "port_set_data");
    table.add<get_data>("erlang", "port_get_data");
    table.add<open_ports>("erlang", "ports");
}

}  // namespace purlin::stdlib
