#include "distribution/node/node_watchers.hpp"

#include "vm/process/runtime.hpp"
#include "vm/term/map.hpp"
#include "vm/term/transient.hpp"

namespace purlin::distribution {
namespace {

using vm::Term;
using vm::operator""_atom;

Term message_for(vm::Heap& heap, const Subscription& subscription, const NodeEvent& event) {
    const bool is_down = !event.down_reason.is_none();
    const Term tag = is_down ? "nodedown"_atom : "nodeup"_atom;
    if (subscription.form == Subscription::Form::bare) return heap.make_tuple(tag, event.node);

    std::vector<vm::MapEntry> details;
    if (subscription.shows_id) details.push_back({"connection_id"_atom, event.connection_id});
    if (subscription.shows_type)
        details.push_back({"node_type"_atom, event.is_visible ? "visible"_atom : "hidden"_atom});
    if (subscription.shows_reason && is_down) details.push_back({"nodedown_reason"_atom, event.down_reason});
    if (subscription.form == Subscription::Form::map)
        return heap.make_tuple(tag, event.node, vm::Map::from_entries(heap, details));
    Term list = Term::nil();
    for (const vm::MapEntry& detail : details)
        list = heap.make_cons(heap.make_tuple(detail.key, detail.value), list);
    return heap.make_tuple(tag, event.node, list);
}

}  // namespace

std::optional<Subscription> Subscription::parse(Term options) {
    if (!options.is_map()) return std::nullopt;
    Subscription parsed{.form = Form::map};
    bool is_valid = true;
    vm::Map(options).for_each([&](Term key, Term value) {
        if (key == "node_type"_atom) {
            parsed.shows_type = true;
            parsed.visible = value == "visible"_atom || value == vm::atom::all;
            parsed.hidden = value == "hidden"_atom || value == vm::atom::all;
            is_valid &= parsed.visible || parsed.hidden;
        } else if (key == "list"_atom) {
            parsed.form = vm::Map(options).size() == 1 ? Form::bare : Form::list;
        } else {
            (key == "connection_id"_atom ? parsed.shows_id : parsed.shows_reason) = value == vm::atom::true_;
            is_valid &= value.is_boolean() && (key == "connection_id"_atom || key == "nodedown_reason"_atom);
        }
    });
    return is_valid ? std::optional(parsed) : std::nullopt;
}

size_t NodeWatchers::subscribe(Term pid, const Subscription& subscription, bool on) {
    auto& subscriptions = watchers_[pid.raw()].subscriptions;
    if (!on) return std::erase(subscriptions, subscription);
    const auto before = std::ranges::count(subscriptions, subscription);
    subscriptions.push_back(subscription);
    return static_cast<size_t>(before);
}

void NodeWatchers::monitor(Term pid, Term node, bool on) {
    auto& monitored = watchers_[pid.raw()].monitored;
    if (on)
        monitored.push_back(node);
    else if (const auto found = std::ranges::find(monitored, node); found != monitored.end())
        monitored.erase(found);
}

void NodeWatchers::fire_monitors(vm::Runtime& runtime, Term node) {
    for (auto& [pid, watcher] : watchers_)
        for (size_t count = std::erase(watcher.monitored, node); count != 0; --count)
            runtime.send(Term::from_raw(pid), vm::transient_tuple("nodedown"_atom, node));
}

void NodeWatchers::announce(vm::Runtime& runtime, const NodeEvent& event) const {
    vm::Heap heap;
    for (const auto& [pid, watcher] : watchers_)
        for (const Subscription& subscription : watcher.subscriptions)
            if (event.is_visible ? subscription.visible : subscription.hidden)
                runtime.send(Term::from_raw(pid), message_for(heap, subscription, event));
}

}  // namespace purlin::distribution
