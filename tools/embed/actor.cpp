#include "purlin/actor.hpp"

#include <array>

#include "tools/embed/host_calls.hpp"

namespace purlin {
namespace {

Term start_guardians(Node& node, const EscalationSink& sink) {
    return node.call("purlin_guardian", "start_system", Term::map({{Atom{"sink"}, sink.to_term(node)}}));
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

bool AnyActorRef::tell_term(const Term& message) const {
    if (is_bounded()) return node_->call("purlin_guardian", "tell", actor_, message).is_atom("ok");
    node_->send(actor_, message);
    return true;
}

Term AnyActorRef::ask_term(const Term& message, std::chrono::milliseconds timeout) const {
    const Term answer = node_->call("purlin_guardian", "ask", actor_, message, std::optional(timeout));
    if (!answer[0].is_atom("ok")) throw AskError(answer[1]);
    return answer[1];
}

Term ActorSettings::spawn(Node& node, const Term& parent, HostFunction start, HostFunction map_system) const {
    constexpr std::array overflows{"block", "drop", "fail"};
    std::vector<std::pair<Term, Term>> props{{Atom{"strategy"}, strategy.to_term(node)}};
    if (!name.empty()) props.emplace_back(Atom{"name"}, name);
    if (sink) props.emplace_back(Atom{"sink"}, sink->to_term(node));
    if (mailbox) {
        props.emplace_back(Atom{"mailbox"},
                           Term::tuple({mailbox->messages,
                                        Term::atom(overflows.at(std::to_underlying(mailbox->overflow)))}));
    }
    return node.call("purlin_host", "spawn_actor", parent, Term::map(props), Term::box(std::move(start)),
                     map_system.call ? Term::box(std::move(map_system)) : Term());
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
