#pragma once

#include "distribution/node/node_watchers.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::distribution {

/// A node's connections, and the way into them for every signal that leaves it. OTP's net_kernel decides
/// when to connect; this class asks it to, and follows the lives of its processes.
class Router final : public vm::Service, public vm::RemoteRouter {
public:
    explicit Router(vm::Runtime& runtime);
    void stop() override;

    vm::Result send(vm::Process& self, vm::Term to, vm::Term message, vm::SendOptions options,
                    vm::Term sent) override;
    void deliver(vm::Term to, vm::SignalPtr signal) override;
    void for_each_controller(vm::FunctionRef<void(vm::Term node, vm::Term controller)> visit) override;
    /// Sends to `node`, or answers for it if it cannot be reached.
    void route(vm::Term node, const Control& control);

    /// Names this node until `net_kernel` exits. False if it has a name.
    bool begin_life(vm::NodeName name, vm::Term net_kernel);

    /// The connection with `node`, whether pending or up, if any.
    vm::Ref<Connection> find(vm::Term node);
    /// The same, but it makes a pending one if there is none.
    vm::Ref<Connection> find_or_add(vm::Term node);
    std::vector<vm::Ref<Connection>> connections();
    /// False unless the connection was pending. It lasts until `writer` exits.
    bool bring_up(Connection& connection, Flags flags, vm::Term writer);
    /// False if the connection is up.
    bool abort_pending(Connection& connection);

    size_t subscribe(vm::Process& self, const Subscription& subscription, bool on);
    void monitor_node(vm::Process& self, vm::Term node, bool on);

private:
    struct Duties;

    vm::Result send_metered(vm::Process& self, vm::Term to, vm::Term message, vm::SendOptions options,
                            vm::Term sent);

    vm::Ref<Connection> find_or_add(vm::Term node, bool& added);
    /// Null if this node is not distributed, or `node` is itself.
    vm::Ref<Connection> find_or_connect(vm::Term node);
    /// Tells the peers that the connections are about to be closed on purpose.
    void say_farewell();
    /// Both need `events_mutex_`.
    void disconnect(Connection& connection, vm::Term reason);
    void end_life();

    vm::Runtime& runtime_;

    vm::SpinLock table_lock_;
    std::unordered_map<vm::Word, vm::Ref<Connection>> connections_;
    uint32_t last_id_ = 0;

    /// Held while a connection comes or goes, so that watchers hear of each in order.
    std::mutex events_mutex_;
    NodeWatchers watchers_;
};

}  // namespace purlin::distribution
