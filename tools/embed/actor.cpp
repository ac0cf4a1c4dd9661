#include "purlin/actor.hpp"

#include <array>

#include "tools/embed/channel_terms.hpp"
#include "tools/embed/host_calls.hpp"
#include "tools/embed/term_access.hpp"
#include "vm/process/runtime.hpp"
#include "vm/process/spawn.hpp"

namespace purlin {
namespace {

using vm::operator""_atom;

/// With the sink that their children inherit.
Term start_guardians(Node& node, const EscalationSink& sink) {
    const Term inherited = sink.to_term(node);
    auto entries =
        node.call("purlin_guardian", "start_system", Term::map({{Atom{"sink"}, inherited}})).entries();
    entries.emplace_back(Atom{"sink"}, inherited);
    return Term::map(entries);
}

bool is_default(const GuardianStrategy& strategy) {
    const GuardianStrategy::Budget usual;
    return !strategy.decider && !strategy.before_start && !strategy.after_restart &&
           strategy.budget.max_restarts == usual.max_restarts && strategy.budget.within == usual.within &&
           strategy.backoff.first.count() == 0 && strategy.backoff.longest.count() == 0;
}

/// Starts an actor with default settings under the user guardian, which is only told, so that the caller
/// need not wait for a scheduler. Nothing if the node cannot take it so.
std::optional<Term> spawn_at_once(Node& node, vm::Map guardians, const std::string& name, const Term& start) {
    vm::Runtime& runtime = NodeAccess::runtime(node);
    const vm::Term guardian = guardians.find("user"_atom);
    const vm::Term sink = guardians.find("sink"_atom);
    if (sink.is_none() || runtime.options().schedulers == 0 || runtime.halt_request() ||
        !runtime.is_alive(guardian))
        return std::nullopt;
    constexpr uint32_t start_words = 112;  // enough to start without a collection and a larger heap
    vm::Heap heap;
    const vm::Term props = heap.make_tuple("purlin_host_actor"_atom, TermAccess::borrow(start), sink);
    const vm::Term place = heap.make_tuple("user"_atom, name.empty() ? "none"_atom : heap.make_binary(name));
    const vm::Term pid = vm::spawn(
        runtime, "purlin_actor"_atom, "run"_atom, heap.make_list({guardian, place, "none"_atom, props}),
        {.parent = guardian, .group_leader = NodeAccess::group_leader(node), .min_heap_words = start_words},
        [&](const vm::Process& child) {
            const vm::Term adopt = heap.make_tuple("$actor"_atom, heap.make_tuple("adopt"_atom, child.pid()));
            runtime.deliver(guardian, vm::Signal::make(vm::SignalKind::control_message, vm::Term::none(),
                                                       vm::Term::none(), adopt));
        });
    if (pid.is_none()) throw ErlangError(Atom{"system_limit"});
    return TermAccess::copy(pid, &node);
}

}  // namespace

SystemMessage Convert<SystemMessage>::from_term(const Term& term) {
    using enum SystemMessage::Kind;
    if (term.type() == Term::Type::atom) return {term.is_atom("stop") ? stop : restart};
    const Term tag = term[0];
    if (tag.is_atom("terminated")) return {terminated, term[1], term[2]};
    if (term[1].type() == Term::Type::pid) return {tag.is_atom("watch") ? watch : unwatch, term[1]};
    const auto info = term[1].as<FailureInfo>();
    return {tag.is_atom("failure") ? failure : escalate, info.actor, info.reason, info};
}

Term ActorSettings::spawn(Node& node, const Term& parent, const Term& start, const Term& map_system) const {
    if (parent.type() == Term::Type::map && !mailbox && !sink && is_default(strategy) && known_as.empty() &&
        groups.empty() && map_system.type() == Term::Type::atom) {
        if (auto actor = spawn_at_once(node, vm::Map(TermAccess::borrow(parent)), name, start)) return *actor;
    }
    constexpr std::array overflows{"block", "drop", "fail"};
    std::vector<std::pair<Term, Term>> props;
    if (!is_default(strategy)) props.emplace_back(Atom{"strategy"}, strategy.to_term(node));
    if (!name.empty()) props.emplace_back(Atom{"name"}, name);
    if (sink) props.emplace_back(Atom{"sink"}, sink->to_term(node));
    if (mailbox) {
        props.emplace_back(Atom{"mailbox"},
                           Term::tuple({mailbox->messages,
                                        Term::atom(overflows.at(std::to_underlying(mailbox->overflow)))}));
    }
    std::vector<Term> entries;
    for (const std::string& known : known_as) entries.push_back(Term::tuple({Atom{"name"}, known}));
    for (const std::string& group : groups) entries.push_back(Term::tuple({Atom{"group"}, group}));
    static const Term no_props = Term::map({});
    return node.call("purlin_host_actor", "spawn", parent, props.empty() ? no_props : Term::map(props), start,
                     map_system, entries);
}

void AnyContext::reply_sealed(const internals::Sealed& answer) const {
    if (answer.is_boxed)
        node_->call("purlin_host_actor", "reply_box", answer.term);
    else
        node_->call("purlin_guardian", "reply", answer.term);
}

void AnyContext::reply_either(const Term& term, const Term& box) const {
    node_->call("purlin_actor_asking", "answer_either", term, box);
}

ChannelResult<Cancellable> AnyContext::feed(std::string_view function, std::string_view name,
                                            const SubscriptionOptions& options,
                                            Term (*wrap)(ChannelEvent)) const {
    const auto to_message = [node = node_, wrap](const Term& event) {
        return wrap(embed::event_of(*node, event));
    };
    const Term outcome =
        node_->call("purlin_host_feed", "subscribe", Term::atom(function), name, embed::options_of(options),
                    wrap ? Term::box(HostFunction::of(to_message)) : Term());
    if (!outcome[0].is_atom("ok")) return embed::failure(*node_, outcome);
    return Cancellable{outcome[1]};
}

std::vector<std::string> AnyContext::path() const {
    return node_->call("purlin_guardian", "path").as<std::vector<std::string>>();
}

Term AnyContext::conclude(const ActorResult& result) const {
    static const Term go_on = Term::atom("ok");
    if (!result) return Term::tuple({Atom{"error"}, result.error()});
    return is_stopping_ ? Term::atom("stop") : go_on;
}

ActorSystem::ActorSystem(const NodeOptions& options, const EscalationSink& sink)
    : own_node_(std::make_unique<Node>(options)),
      node_(own_node_.get()),
      guardians_(start_guardians(*node_, sink)) {}

ActorSystem::ActorSystem(Node& node, const EscalationSink& sink)
    : node_(&node), guardians_(start_guardians(node, sink)) {}

ActorSystem::~ActorSystem() {
    embed::ignoring_errors([&] { node_->call("purlin_guardian", "stop_system", guardians_); });
}

FailureEventHub ActorSystem::failures() const {
    return {*node_, guardians_.find(Atom{"system"}).value_or(Term())};
}

}  // namespace purlin
