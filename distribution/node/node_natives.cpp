#include "distribution/node/node_natives.hpp"

#include "distribution/node/router.hpp"
#include "distribution/node/socket_carrier.hpp"
#include "distribution/transport/socket.hpp"
#include "vm/process/registry.hpp"
#include "vm/term/identifier.hpp"

namespace purlin::distribution {
namespace {

using namespace vm;  // NOLINT(google-build-using-namespace)

Router& router_of(Process& self) { return self.runtime().service<Router>(); }
Term net_kernel_of(Process& self) { return self.runtime().registry().whereis("net_kernel"_atom); }
bool is_node_name(Term atom) { return std::ranges::count(atom_text(atom), '@') == 1; }

/// Which nodes erlang:nodes/1,2 lists.
struct Selection {
    bool add(Term kind) {
        const bool is_known = kind == "known"_atom;
        const bool is_connected = is_known || kind == "connected"_atom;
        pending |= is_known;
        self |= is_known || kind == "this"_atom;
        visible |= is_connected || kind == "visible"_atom;
        hidden |= is_connected || kind == "hidden"_atom;
        return is_connected || kind == "this"_atom || kind == "visible"_atom || kind == "hidden"_atom;
    }
    bool add_all(Term kinds) {
        if (kinds.is_atom()) return add(kinds);
        for (; kinds.is_cons(); kinds = kinds.tail())
            if (!add(kinds.head())) return false;
        return kinds.is_nil();
    }

    bool self = false;
    bool visible = false;
    bool hidden = false;
    bool pending = false;
};

Result list_nodes(Process& self, Term kinds, FunctionRef<Term(Term node, Term type, Term id)> describe) {
    Selection wanted;
    if (!wanted.add_all(kinds)) return badarg();
    ListBuilder list(self.heap());
    if (wanted.self) list.push_back(describe(self.runtime().node().name, "this"_atom, atom::undefined));
    for (const Ref<Connection>& connection : router_of(self).connections()) {
        if (connection->state() != Connection::State::up) {
            if (wanted.pending) list.push_back(describe(connection->node(), "known"_atom, atom::undefined));
        } else if (connection->is_visible() ? wanted.visible : wanted.hidden) {
            list.push_back(describe(connection->node(),
                                    connection->is_visible() ? "visible"_atom : "hidden"_atom,
                                    Term::small(connection->id())));
        }
    }
    return list.finish();
}

Result nodes_of_kind(Process& self, Term kinds) {
    return list_nodes(self, kinds, [](Term node, Term /*type*/, Term /*id*/) { return node; });
}

Result visible_nodes(Process& self) { return nodes_of_kind(self, "visible"_atom); }

Result nodes_with_details(Process& self, Term kinds, Map wanted) {
    bool is_valid = true;
    wanted.for_each([&](Term key, Term value) {
        is_valid &= value.is_boolean() && (key == "node_type"_atom || key == "connection_id"_atom);
    });
    if (!is_valid) return badarg();
    return list_nodes(self, kinds, [&](Term node, Term type, Term id) {
        Map details = Map::empty(self.heap());
        wanted.for_each([&](Term key, Term value) {
            if (value == atom::true_)
                details = details.put(self.heap(), key, key == "node_type"_atom ? type : id);
        });
        return self.heap().make_tuple(node, details);
    });
}

Result monitor_node_with(Process& self, Atom node, bool on, List options) {
    for (const Term option : options)
        if (option != "allow_passive_connect"_atom) return badarg().because("badopt"_atom);
    if (node == self.runtime().node().name) return atom::true_;
    if (net_kernel_of(self).is_none()) return raise("notalive"_atom);
    if (!is_node_name(node)) return badarg();
    router_of(self).monitor_node(self, node, on);
    return atom::true_;
}

Result monitor_node(Process& self, Atom node, bool on) {
    return monitor_node_with(self, node, on, List(Term::nil()));
}

/// process_flag(monitor_nodes | {monitor_nodes, Options}, On)
Result monitor_nodes_flag(Process& self, Term flag, bool on) {
    const Term options = flag.is_tuple(2) ? Tuple(flag)[1] : flag;
    const auto subscription = flag.is_atom() ? Subscription() : Subscription::parse(options);
    if (!subscription) return badarg();
    return Term::small(router_of(self).subscribe(self, *subscription, on));
}

Result set_node(Process& self, Atom name, size_t creation) {
    const Term net_kernel = net_kernel_of(self);
    const bool is_valid = is_node_name(name) && name != "nonode@nohost"_atom && creation <= UINT32_MAX &&
                          net_kernel.is_local_pid();
    return is_valid && router_of(self).begin_life({name, static_cast<uint32_t>(creation)}, net_kernel)
               ? atom::true_
               : badarg();
}

Term get_creation(Process& self) {
    const uint32_t creation = self.runtime().node().creation;
    return creation == 0 ? atom::undefined : Term::small(creation);
}

Term get_dflags(Process& self) {
    constexpr Flags may_be_rejected = flag::atom_cache | flag::fragments;
    constexpr Flags needing_order = flag::atom_cache;
    const Flags offered = flags_offered_on(self.runtime().options().release);
    return self.heap().make_tuple("erts_dflags"_atom, Term::small(offered), Term::small(flag::mandatory),
                                  Term::small(offered), Term::small(may_be_rejected),
                                  Term::small(needing_order));
}

Term understands_unicode_io(Process& self, Pid pid) {
    if (pid.is_local_pid() || pid.as<External>().node == self.runtime().node().name) return atom::true_;
    const Ref<Connection> connection = router_of(self).find(pid.as<External>().node);
    return Term::boolean(connection && connection->state() == Connection::State::up &&
                         (connection->flags() & flag::unicode_io) != 0);
}

Result new_connection(Process& self, Atom node) {
    if (node == self.runtime().node().name) return badarg();
    return router_of(self).find_or_add(node)->to_term(self.heap());
}

Term abort_pending_connection(Process& self, Atom /*node*/, Connection& connection) {
    return Term::boolean(router_of(self).abort_pending(connection));
}

Term create_channel(Process& self, Term node, Term writer, Tuple peer) {
    const Ref<Connection> connection = router_of(self).find(node);
    const Term net_kernel = net_kernel_of(self);
    if (!connection || !writer.is_local_pid() || net_kernel.is_none() || peer.size() != 2 ||
        !peer[0].is_small() ||
        !router_of(self).bring_up(*connection, static_cast<Flags>(peer[0].small_value()), writer))
        return atom::badarg;
    self.send(net_kernel, self.heap().make_tuple("dist_ctrlr"_atom, writer, node, self.pid()));
    return self.heap().make_tuple(atom::ok, connection->to_term(self.heap()));
}

Term get_stat(Process& self, Connection& connection) {
    const Connection::Figures figures = connection.figures();
    return self.heap().make_tuple(atom::ok, Term::small(figures.reads), Term::small(figures.messages_out),
                                  Term::small(figures.queued_bytes));
}

Term traffic(Process& self, Atom node) {
    const Ref<Connection> connection = router_of(self).find(node);
    const Connection::Figures figures = connection ? connection->figures() : Connection::Figures{};
    return Map::of(self.heap(), {{"bytes_in"_atom, Term::small(figures.bytes_in)},
                                 {"bytes_out"_atom, Term::small(figures.bytes_out)},
                                 {"queued_bytes"_atom, Term::small(figures.queued_bytes)}});
}

Term carry(Process& /*self*/, Connection& connection, Socket& socket) {
    std::unique_ptr<Stream> stream = socket.take_stream();
    return Term::boolean(stream && carry_over_socket(connection, std::move(stream)));
}

Term tick(Process& /*self*/, Connection& connection) {
    connection.tick();
    return atom::ok;
}

}  // namespace

void register_node_natives(NativeTable& table) {
    table.add<visible_nodes>("erlang", "nodes");
    table.add<nodes_of_kind>("erlang", "nodes");
    table.add<nodes_with_details>("erlang", "nodes");
    table.add<monitor_node>("erlang", "monitor_node");
    table.add<monitor_node_with>("erlang", "monitor_node");
    table.add<set_node>("erlang", "setnode");
    table.add<get_stat>("erlang", "dist_get_stat");
    table.add<get_creation>("erts_internal", "get_creation");
    table.add<get_dflags>("erts_internal", "get_dflags");
    table.add<new_connection>("erts_internal", "new_connection");
    table.add<abort_pending_connection>("erts_internal", "abort_pending_connection");
    table.add<create_channel>("erts_internal", "create_dist_channel");
    table.add<understands_unicode_io>("net_kernel", "dflag_unicode_io");
    table.add<monitor_nodes_flag>("purlin_distribution", "monitor_nodes_flag");
    table.add<traffic>("purlin_endpoint", "traffic");
    table.add<carry>("purlin_endpoint", "carry");
    table.add<tick>("purlin_endpoint", "tick");
}

}  // namespace purlin::distribution
