#include "purlin/channel.hpp"

#include <algorithm>
#include <set>

#include "channel/schema/json_schema.hpp"
#include "tools/embed/host_calls.hpp"

namespace purlin {
namespace {

constexpr std::string_view channels = "purlin_channel";

/// The index of `atom` among `names`, which are in the order of the enumerators of `Enum`.
template <typename Enum>
std::optional<Enum> enumerator_named(const Term& atom, std::initializer_list<std::string_view> names) {
    const auto* found =
        std::ranges::find_if(names, [&](std::string_view name) { return atom.is_atom(name); });
    return found == names.end() ? std::nullopt : std::optional(static_cast<Enum>(found - names.begin()));
}

/// For {error, Reason}.
std::unexpected<ChannelError> failure(Node& node, const Term& outcome) {
    const Term reason = outcome[1];
    const auto kind = enumerator_named<ChannelError::Kind>(
        reason.type() == Term::Type::tuple ? reason[0] : reason,
        {"not_found", "schema", "restart_disabled", "restart_budget_exhausted", "payload_too_large",
         "bad_option", "timeout", "lost"});
    if (!kind) reason.reject("a channel's error");
    return std::unexpected(ChannelError{*kind, node.call(channels, "format_error", reason).text()});
}

ChannelResult<void> result_of(Node& node, const Term& outcome) {
    if (outcome.is_atom("ok")) return {};
    return failure(node, outcome);
}

Term term_of(RestartPolicy policy) {
    return policy.max_restarts ? Term::tuple({Atom{"one_for_one"}, *policy.max_restarts})
                               : Term::atom("never");
}

Term term_of(Overflow overflow) {
    constexpr std::string_view names[] = {"block", "drop", "disconnect"};
    return Term::atom(names[static_cast<size_t>(overflow)]);
}

}  // namespace

struct Schema::Compiled {
    explicit Compiled(std::string_view source) : text(source), schema(source) {}

    std::string text;
    channel::JsonSchema schema;
};

ChannelResult<Schema> Schema::compile(std::string_view text) {
    try {
        return Schema(std::make_shared<const Compiled>(text));
    } catch (const std::logic_error& error) {
        return std::unexpected(ChannelError{ChannelError::Kind::schema, error.what()});
    }
}

ChannelResult<void> Schema::check(std::string_view payload) const {
    if (auto why = compiled_->schema.check(payload))
        return std::unexpected(ChannelError{ChannelError::Kind::schema, std::move(*why)});
    return {};
}

const std::string& Schema::text() const { return compiled_->text; }

struct Subscription::State {
    State(std::shared_ptr<Node> home, std::string name)
        : node(std::move(home)), channel(std::move(name)), subscriber(*node) {}
    ~State() {
        embed::ignoring_errors([&] { subscriber.call(channels, "unsubscribe", channel); });
    }

    std::shared_ptr<Node> node;
    std::string channel;
    Process subscriber;
};

Subscription::Subscription(std::unique_ptr<State> state) : state_(std::move(state)) {}
Subscription::Subscription(Subscription&& other) noexcept = default;
Subscription& Subscription::operator=(Subscription&& other) noexcept = default;
Subscription::~Subscription() = default;

std::optional<ChannelEvent> Subscription::receive(std::optional<std::chrono::milliseconds> timeout) {
    const std::optional<Term> message = state_->subscriber.receive(timeout);
    if (!message) return std::nullopt;
    const auto kind = enumerator_named<ChannelEvent::Kind>(
        (*message)[0],
        {"purlin_channel", "purlin_channel_dropped", "purlin_channel_gap", "purlin_channel_closed"});
    if (!kind) message->reject("a channel's message");
    return ChannelEvent{*kind, (*message)[2]};
}

ChannelResult<Channel> Channel::open(std::string name, const ChannelOptions& options) {
    return ChannelSupervisor::shared().open(std::move(name), options);
}

ChannelResult<void> Channel::publish(const Term& payload) const {
    return result_of(*node_, node_->call(channels, "publish", name_, payload));
}

ChannelResult<Subscription> Channel::subscribe(const SubscriptionOptions& options) const {
    auto state = std::make_unique<Subscription::State>(node_, name_);
    const Term outcome = state->subscriber.call(channels, "subscribe", name_,
                                                Term::map({{Atom{"max_pending"}, options.max_pending},
                                                           {Atom{"overflow"}, term_of(options.overflow)}}));
    if (!outcome.is_atom("ok")) return failure(*node_, outcome);
    return Subscription(std::move(state));
}

ChannelResult<void> Channel::flush(std::optional<std::chrono::milliseconds> timeout) const {
    return result_of(*node_, node_->call(channels, "flush", name_, timeout));
}

void Channel::close() const { node_->call(channels, "close", name_); }

ChannelResult<Channel::Counts> Channel::counts() const {
    const Term info = node_->call(channels, "info", name_);
    if (info.type() != Term::Type::map) return failure(*node_, info);
    const auto count = [&](const char* key) { return info.find(Atom{key}).value().as<size_t>(); };
    return Counts{count("subscribers"), count("restarts"), count("published")};
}

std::optional<Term> Channel::actor() const {
    const Term pid = node_->call(channels, "whereis", name_);
    return pid.is_atom("undefined") ? std::nullopt : std::optional(pid);
}

struct ChannelSupervisor::State {
    State(std::shared_ptr<Node> home, RestartPolicy policy) : node(std::move(home)), restart(policy) {}

    std::shared_ptr<Node> node;
    RestartPolicy restart;
    std::mutex lock;
    std::set<std::string> opened;
};

ChannelSupervisor::ChannelSupervisor() : ChannelSupervisor(Options{}) {}

ChannelSupervisor::ChannelSupervisor(const Options& options)
    : state_(std::make_unique<State>(
          std::make_shared<Node>(NodeOptions{.schedulers = options.schedulers, .cluster = options.cluster}),
          options.restart)) {}

ChannelSupervisor::ChannelSupervisor(Node& node, RestartPolicy restart)
    : state_(std::make_unique<State>(std::shared_ptr<Node>(&node, [](Node* /*borrowed*/) {}), restart)) {}

ChannelSupervisor::~ChannelSupervisor() {
    embed::ignoring_errors([&] { shutdown(); });
}

ChannelSupervisor& ChannelSupervisor::shared() {
    static ChannelSupervisor supervisor;
    return supervisor;
}

ChannelResult<Channel> ChannelSupervisor::open(std::string name, const ChannelOptions& options) {
    std::map<Atom, Term> settings{{Atom{"restart"}, term_of(options.restart.value_or(state_->restart))}};
    if (options.schema) settings.emplace(Atom{"schema"}, options.schema->text());
    const Term outcome = node().call(channels, "open", name, settings);
    if (!outcome.is_atom("ok")) return failure(node(), outcome);
    const std::scoped_lock hold(state_->lock);
    state_->opened.insert(name);
    return Channel(state_->node, std::move(name));
}

bool ChannelSupervisor::install_observer(std::shared_ptr<ClusterObserver> observer) {
    const Term fun =
        node().make_fun([observer = std::move(observer)](const Atom& event, const std::string& name) {
            if (event.name == "subscribe") observer->on_subscribe(name);
            if (event.name == "unsubscribe") observer->on_unsubscribe(name);
            if (event.name == "publish") observer->on_publish(name);
        });
    return node().call(channels, "observe", fun).is_atom("ok");
}

void ChannelSupervisor::shutdown() {
    std::vector<std::string> names;
    {
        const std::scoped_lock hold(state_->lock);
        names.assign(state_->opened.begin(), state_->opened.end());
        state_->opened.clear();
    }
    node().call("purlin_channel_sup", "drain", names);
}

Node& ChannelSupervisor::node() const { return *state_->node; }

}  // namespace purlin
