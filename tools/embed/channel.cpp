#include "purlin/channel.hpp"

#include <mutex>
#include <set>

#include "channel/schema/json_schema.hpp"
#include "tools/embed/channel_terms.hpp"
#include "tools/embed/host_calls.hpp"
#include "tools/embed/subscription.hpp"

namespace purlin {
namespace {

using embed::channels;
using embed::failure;
using embed::options_of;
using embed::result_of;

/// For {ok, Value} or an error.
template <typename T>
ChannelResult<T> value_of(Node& node, const Term& outcome) {
    if (!outcome[0].is_atom("ok")) return failure(node, outcome);
    return outcome[1].as<T>();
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

ChannelResult<Channel> Channel::open(std::string name, const ChannelOptions& options) {
    return ChannelSupervisor::shared().open(std::move(name), options);
}

ChannelResult<void> Channel::publish(const Term& payload) const {
    return result_of(*node_, node_->call(channels, "publish", name_, payload));
}

ChannelResult<void> Channel::publish(const Term& payload, const ChannelHeaders& headers) const {
    const Term envelope = options_of(AppendOptions{.headers = headers});
    return result_of(*node_, node_->call(channels, "publish", name_, payload, envelope));
}

ChannelResult<Term> Channel::request(const Term& payload, std::chrono::milliseconds timeout) const {
    auto answer =
        value_of<Term>(*node_, node_->call(channels, "request", name_, payload, std::optional(timeout)));
    if (!answer && answer.error().kind == ChannelError::timeout)
        answer.error().message = "nobody replied in time";
    return answer;
}

ChannelResult<Subscription> Channel::subscribe(const SubscriptionOptions& options) const {
    return Subscription::State::start(node_, name_, /*by_pattern=*/false, options);
}

ChannelResult<uint64_t> Channel::append(const Term& payload, const AppendOptions& options) const {
    return value_of<uint64_t>(*node_, node_->call(channels, "append", name_, payload, options_of(options)));
}

ChannelResult<uint64_t> Channel::append_all(std::span<const Term> payloads) const {
    if (payloads.empty())
        return std::unexpected(ChannelError{ChannelError::bad_option, "there is nothing to append"});
    return value_of<uint64_t>(*node_, node_->call(channels, "append_all", name_, Term::list(payloads)));
}

ChannelResult<StoredChannel> Channel::stored() const {
    const Term outcome = node_->call(channels, "stored", name_);
    if (!outcome[0].is_atom("ok")) return failure(*node_, outcome);
    return embed::stored_of(outcome[1]);
}

ChannelResult<void> Channel::remove() const {
    return result_of(*node_, node_->call(channels, "delete", name_));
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
          std::make_shared<Node>(NodeOptions{
              .schedulers = options.schedulers, .cluster = options.cluster, .data = options.data}),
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
    const Term outcome = node().call(channels, "open", name, options_of(options, state_->restart));
    if (!outcome.is_atom("ok")) return failure(node(), outcome);
    const std::scoped_lock hold(state_->lock);
    state_->opened.insert(name);
    return Channel(state_->node, std::move(name));
}

ChannelResult<Subscription> ChannelSupervisor::subscribe_pattern(std::string pattern,
                                                                 const SubscriptionOptions& options) {
    return Subscription::State::start(state_->node, std::move(pattern), /*by_pattern=*/true, options);
}

std::vector<StoredChannel> ChannelSupervisor::stored() const {
    std::vector<StoredChannel> all;
    for (const Term& info : node().call(channels, "stored").elements()) all.push_back(embed::stored_of(info));
    return all;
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
