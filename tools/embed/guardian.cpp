#include "purlin/guardian.hpp"

#include <array>

#include "tools/embed/host_calls.hpp"

namespace purlin {

FailureInfo Convert<FailureInfo>::from_term(const Term& term) {
    const auto field = [](const Term& map, const char* key) {
        return map.find(Term::atom(key)).value_or(Term());
    };
    const auto count = [&](const char* key) {
        return field(term, key).as<std::optional<size_t>>().value_or(0);
    };
    FailureInfo failure{.kind = field(term, "kind").as<Atom>().name,
                        .node = field(term, "node").as<Atom>().name,
                        .actor = field(term, "actor"),
                        .path = field(term, "path").as<std::vector<std::string>>(),
                        .reason = field(term, "reason"),
                        .restarts = count("restarts"),
                        .recent_restarts = count("recent_restarts"),
                        .last_message = term.find(Atom{"last_message"}),
                        .stage = count("stage")};
    if (const auto endpoint = term.find(Atom{"endpoint"})) {
        failure.endpoint = {field(*endpoint, "node").as<Atom>().name, field(*endpoint, "address").text(),
                            field(*endpoint, "transport").as<Atom>().name};
    }
    return failure;
}

Term GuardianStrategy::to_term(Node& node) const {
    std::vector<std::pair<Term, Term>> settings{
        {Atom{"max_restarts"}, budget.max_restarts ? Term(*budget.max_restarts) : Term::atom("infinity")},
        {Atom{"tells_hub"}, true},
        {Atom{"within"}, budget.within.count()},
        {Atom{"backoff"}, Term::tuple({backoff.first.count(), backoff.longest.count()})}};
    if (decider) {
        settings.emplace_back(Atom{"decider"}, node.make_fun([decide = decider](const FailureInfo& failure) {
            constexpr std::array names{"resume", "restart", "stop", "escalate"};
            return Term::atom(names.at(std::to_underlying(decide(failure))));
        }));
    }
    if (before_start) settings.emplace_back(Atom{"before_start"}, node.make_fun(before_start));
    if (after_restart) settings.emplace_back(Atom{"after_restart"}, node.make_fun(after_restart));
    return Term::map(settings);
}

EscalationSink EscalationSink::custom(std::function<bool(const FailureInfo&)> accept) {
    EscalationSink sink("custom");
    sink.accept_ = std::move(accept);
    return sink;
}

EscalationSink EscalationSink::composite(std::vector<EscalationSink> sinks) {
    EscalationSink sink("composite");
    sink.parts_ = std::move(sinks);
    return sink;
}

// NOLINTNEXTLINE(misc-no-recursion): as deep as the program's own nesting of sinks
Term EscalationSink::to_term(Node& node) const {
    Term kind = Term::atom(kind_);
    if (kind.is_atom("custom")) return Term::tuple({kind, node.make_fun(accept_)});
    if (!kind.is_atom("composite")) return kind;
    std::vector<Term> parts;
    parts.reserve(parts_.size());
    for (const EscalationSink& part : parts_) parts.push_back(part.to_term(node));
    return Term::tuple({kind, parts});
}

FailureEventHub::Listening FailureEventHub::subscribe(
    std::function<void(const FailureInfo&)> listener) const {
    const Term actor =
        node_->call("purlin_host_actor", "follow_failures", guardian_, node_->make_fun(std::move(listener)));
    return {node_, [actor](Node* node) {
                embed::ignoring_errors([&] { node->call("purlin_host_actor", "stop", actor); });
            }};
}

std::vector<FailureInfo> FailureEventHub::latest() const {
    std::vector<FailureInfo> failures;
    for (const Term& failure : node_->call("purlin_failure_hub", "latest").elements())
        failures.push_back(failure.as<FailureInfo>());
    return failures;
}

}  // namespace purlin
