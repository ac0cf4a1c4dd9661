#pragma once

#include <map>
#include <vector>

#include "distribution/node/connection.hpp"

namespace purlin::distribution {

/// The options of net_kernel:monitor_nodes/2.
struct Subscription {
    enum class Form : uint8_t { bare, list, map };

    /// From the map that net_kernel gives to process_flag; nothing if it is malformed.
    static std::optional<Subscription> parse(vm::Term options);
    bool operator==(const Subscription&) const = default;

    Form form = Form::bare;
    bool visible = true;
    bool hidden = false;
    bool shows_type = false;
    bool shows_reason = false;
    bool shows_id = false;
};

struct NodeEvent {
    vm::Term node;
    /// None when the node came up.
    vm::Term down_reason;
    bool is_visible;
    /// An integer, or `undefined` for this node itself.
    vm::Term connection_id;
};

/// The processes that want `nodeup` and `nodedown` messages. The Router's lock guards it.
class NodeWatchers {
public:
    /// Adds one subscription, or removes all that are equal to it. Gives how many such there were.
    size_t subscribe(vm::Term pid, const Subscription& subscription, bool on);
    /// Adds or removes one erlang:monitor_node/2.
    void monitor(vm::Term pid, vm::Term node, bool on);
    void forget(vm::Term pid) { watchers_.erase(pid.raw()); }

    void fire_monitors(vm::Runtime& runtime, vm::Term node);
    void announce(vm::Runtime& runtime, const NodeEvent& event) const;

private:
    struct Watcher {
        std::vector<Subscription> subscriptions;
        std::vector<vm::Term> monitored;
    };

    std::map<vm::Word, Watcher> watchers_;
};

}  // namespace purlin::distribution
