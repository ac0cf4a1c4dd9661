#include "distribution/node/router.hpp"

#include "vm/process/extras.hpp"
#include "vm/process/registry.hpp"
#include "vm/process/trace_token.hpp"
#include "vm/process/work_meter.hpp"
#include "vm/term/identifier.hpp"

namespace purlin::distribution {
namespace {

using vm::Ref;
using vm::SignalKind;
using vm::Term;
using vm::operator""_atom;

struct Destination {
    Term node;
    Term to;
};

Destination split(Term to) {
    if (to.is_tuple()) return {vm::Tuple(to)[1], vm::Tuple(to)[0]};
    return {to.as<vm::External>().node, to};
}

Action action_of(SignalKind kind) {
    switch (kind) {
        case SignalKind::message:
        case SignalKind::control_message:
        case SignalKind::alias_message: return Action::message;
        case SignalKind::link: return Action::link;
        case SignalKind::unlink: return Action::unlink;
        case SignalKind::unlink_ack: return Action::unlink_ack;
        case SignalKind::link_exit: return Action::link_exit;
        case SignalKind::exit: return Action::exit;
        case SignalKind::monitor: return Action::monitor;
        case SignalKind::demonitor: return Action::demonitor;
        case SignalKind::down: return Action::down;
        case SignalKind::group_leader: return Action::group_leader;
        default: return Action::nothing;
    }
}

/// False for a signal about an existing link or monitor, which ended when the connection was lost.
bool is_worth_connecting(Action action) {
    return !Ledger::records(action) || action == Action::link || action == Action::monitor ||
           action == Action::spawn_request;
}

}  // namespace

/// What the exit of a process means to the router.
struct Router::Duties final : vm::Attachment {
    void on_exit(vm::Process& self, Term reason) override {
        Router& router = self.runtime().service<Router>();
        const std::lock_guard lock(router.events_mutex_);
        router.watchers_.forget(self.pid());
        for (const Ref<Connection>& connection : written) router.disconnect(*connection, reason);
        if (is_net_kernel && reason == "shutdown"_atom) router.say_farewell();
        if (is_net_kernel) router.end_life();
    }

    std::vector<Ref<Connection>> written;
    bool is_net_kernel = false;
};

Router::Router(vm::Runtime& runtime) : runtime_(runtime) { runtime.remote_router = this; }

void Router::stop() {
    const vm::HaltRequest* halt = runtime_.halt_request();
    const vm::Nanoseconds deadline = halt && !halt->flush ? 0 : runtime_.now() + 2 * vm::second;
    say_farewell();
    runtime_.remote_router = nullptr;
    for (const Ref<Connection>& connection : connections()) connection->close(deadline);
    connections_.clear();
}

void Router::say_farewell() {
    vm::Heap heap;
    const Control farewell{.action = Action::message,
                           .from = Term::local_pid(0),
                           .to = "purlin_members"_atom,
                           .value = heap.make_tuple("farewell"_atom, runtime_.node().name)};
    for (const Ref<Connection>& connection : connections())
        if (connection->state() == Connection::State::up && connection->is_visible())
            connection->transmit(farewell);
}

vm::Result Router::send(vm::Process& self, Term to, Term message, vm::SendOptions options, Term sent) {
    try {
        return send_metered(self, to, message, options, sent);
    } catch (
        const vm::WorkMeter::Overrun&) {  // NOLINT(bugprone-empty-catch): no fiber may start in a handler
    }
    return vm::run_yielding(self,
                            [=, this, &self] { return send_metered(self, to, message, options, sent); });
}

vm::Result Router::send_metered(vm::Process& self, Term to, Term message, vm::SendOptions options,
                                Term sent) {
    const Destination destination = split(to);
    vm::WorkMeter meter(self);
    for (;;) {
        const Ref<Connection> connection =
            options.no_connect ? find(destination.node) : find_or_connect(destination.node);
        if (!connection)
            return options.no_connect && destination.node != runtime_.node().name ? "noconnect"_atom : sent;
        const bool ignores_limit = vm::has_async_dist(self);
        if (options.no_suspend && !ignores_limit && connection->is_busy_for(self.pid()))
            return "nosuspend"_atom;

        const auto outcome = connection->transmit({.action = Action::message,
                                                   .from = self.pid(),
                                                   .to = destination.to,
                                                   .value = message,
                                                   .token = vm::token_of(self),
                                                   .is_priority = options.is_priority},
                                                  &meter);
        if (outcome == Connection::Sent::no_closed) continue;
        constexpr size_t reductions_per_send = 8;
        self.consume(reductions_per_send);
        return outcome == Connection::Sent::yes || options.no_suspend || ignores_limit
                   ? sent
                   : connection->hold(self, sent);
    }
}

void Router::deliver(Term to, vm::SignalPtr signal) {
    if (signal->kind == SignalKind::task) return vm::run_task(*signal, nullptr);
    const Destination destination = split(to);
    Control control{action_of(signal->kind), signal->from, destination.to, signal->ref, signal->value};
    control.token = signal->token.get();
    control.is_priority = signal->is_priority;
    if (control.action == Action::group_leader) control.from = signal->value;
    // Some forms must name a sending process, so one from a timer or a port goes in the name of `init`.
    if (!Ledger::records(control.action) && !control.from.is_pid()) control.from = Term::local_pid(0);
    try {
        route(destination.node, control);
    } catch (const std::bad_alloc&) {
        control.value = vm::atom::system_limit;  // an exit too large to send must still arrive
        if (control.action != Action::message) route(destination.node, control);
    }
}

void Router::route(Term node, const Control& control) {
    while (const Ref<Connection> connection =
               is_worth_connecting(control.action) ? find_or_connect(node) : find(node))
        if (connection->transmit(control) != Connection::Sent::no_closed) return;
    Ledger ledger;
    ledger.note_outgoing(control);
    ledger.settle(runtime_, node == runtime_.node().name ? vm::atom::noproc : "noconnection"_atom);
}

bool Router::begin_life(vm::NodeName name, Term net_kernel) {
    {
        const std::lock_guard lock(events_mutex_);
        if (runtime_.node().name != "nonode@nohost"_atom) return false;
        runtime_.set_node(name);
        watchers_.announce(runtime_, {name.name, Term::none(), true, vm::atom::undefined});
    }
    runtime_.deliver(net_kernel, vm::make_task([this](vm::Process* process) {
                         if (process) {
                             process->attachment<Duties>().is_net_kernel = true;
                             return;
                         }
                         const std::lock_guard lock(events_mutex_);
                         end_life();
                     }));
    return true;
}

void Router::end_life() {
    const Term reason = "net_kernel_terminated"_atom;
    for (const Ref<Connection>& connection : connections()) disconnect(*connection, reason);
    const Term name = runtime_.node().name;
    runtime_.set_node({"nonode@nohost"_atom, 0});
    watchers_.announce(runtime_, {name, reason, true, vm::atom::undefined});
}

Ref<Connection> Router::find(Term node) {
    const vm::SpinGuard guard(table_lock_);
    const auto entry = connections_.find(node.raw());
    return entry == connections_.end() ? Ref<Connection>() : entry->second;
}

Ref<Connection> Router::find_or_add(Term node) {
    bool added = false;
    return find_or_add(node, added);
}

Ref<Connection> Router::find_or_add(Term node, bool& added) {
    const vm::SpinGuard guard(table_lock_);
    Ref<Connection>& connection = connections_[node.raw()];
    added = !connection;
    if (added) connection = vm::make_resource<Connection>(runtime_, node, ++last_id_);
    return connection;
}

Ref<Connection> Router::find_or_connect(Term node) {
    if (Ref<Connection> known = find(node)) return known;
    const Term net_kernel = runtime_.registry().whereis("net_kernel"_atom);
    if (net_kernel.is_none() || node == runtime_.node().name) return {};
    bool added = false;
    Ref<Connection> connection = find_or_add(node, added);
    if (added) {
        vm::Heap heap;
        runtime_.send(net_kernel, heap.make_tuple("auto_connect"_atom, node, connection->to_term(heap)));
    }
    return connection;
}

std::vector<Ref<Connection>> Router::connections() {
    std::vector<Ref<Connection>> all;
    {
        const vm::SpinGuard guard(table_lock_);
        for (const auto& [node, connection] : connections_) all.push_back(connection);
    }
    std::ranges::sort(all, {}, [](const Ref<Connection>& connection) { return connection->id(); });
    return all;
}

void Router::for_each_controller(vm::FunctionRef<void(Term node, Term controller)> visit) {
    for (const Ref<Connection>& connection : connections()) {
        if (connection->state() == Connection::State::up) visit(connection->node(), connection->writer());
    }
}

bool Router::bring_up(Connection& connection, Flags flags, Term writer) {
    {
        const std::lock_guard lock(events_mutex_);
        if (connection.state() != Connection::State::pending) return false;
        connection.come_up(flags, writer);
        watchers_.announce(runtime_, {connection.node(), Term::none(), connection.is_visible(),
                                      Term::small(connection.id())});
    }
    runtime_.deliver(writer, vm::make_task([this, connection = Ref(connection)](vm::Process* process) {
                         if (process) return process->attachment<Duties>().written.push_back(connection);
                         const std::lock_guard lock(events_mutex_);
                         disconnect(*connection, "connection_setup_failed"_atom);
                     }));
    return true;
}

bool Router::abort_pending(Connection& connection) {
    const std::lock_guard lock(events_mutex_);
    if (connection.state() == Connection::State::up) return false;
    disconnect(connection, "noconnection"_atom);
    return true;
}

void Router::disconnect(Connection& connection, Term reason) {
    const Connection::State state = connection.state();
    if (state == Connection::State::closed) return;
    const Ref<Connection> keep(connection);
    {
        const vm::SpinGuard guard(table_lock_);
        connections_.erase(connection.node().raw());
    }
    connection.close(0).settle(runtime_, "noconnection"_atom);
    watchers_.fire_monitors(runtime_, connection.node());
    if (state != Connection::State::up) return;
    connection.fail(reason);
    watchers_.announce(runtime_,
                       {connection.node(), reason == vm::atom::normal ? "connection_closed"_atom : reason,
                        connection.is_visible(), Term::small(connection.id())});
}

size_t Router::subscribe(vm::Process& self, const Subscription& subscription, bool on) {
    self.attachment<Duties>();
    const std::lock_guard lock(events_mutex_);
    return watchers_.subscribe(self.pid(), subscription, on);
}

void Router::monitor_node(vm::Process& self, Term node, bool on) {
    self.attachment<Duties>();
    const std::lock_guard lock(events_mutex_);
    watchers_.monitor(self.pid(), node, on);
    if (on && !find_or_connect(node)) watchers_.fire_monitors(runtime_, node);
}

}  // namespace purlin::distribution
