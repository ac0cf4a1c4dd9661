#include "tools/embed/subscription.hpp"

#include "tools/embed/channel_terms.hpp"
#include "tools/embed/host_calls.hpp"

namespace purlin {
namespace {

constexpr std::string_view host_channels = "purlin_host_channels";

ChannelResult<void> acknowledge(Node& node, const Term& subscriber, const std::string& channel,
                                std::span<const uint64_t> offsets) {
    return embed::result_of(node, node.call(host_channels, "ack", subscriber, channel,
                                            std::vector(offsets.begin(), offsets.end())));
}

}  // namespace

ChannelResult<void> ChannelEvent::ack() const {
    if (!node || !offset)
        return std::unexpected(ChannelError{ChannelError::not_durable, "this is not a stored message"});
    return acknowledge(*node, subscriber, channel, {&*offset, 1});
}

ChannelResult<void> ChannelEvent::reply(const Term& answer) const {
    if (!node || reply_to.empty())
        return std::unexpected(ChannelError{ChannelError::no_subscribers, "this is not a request"});
    return embed::result_of(*node, node->call(embed::channels, "reply", reply_to, answer));
}

Subscription::State::State(std::shared_ptr<Node> home, std::string name, bool by_pattern)
    : node(std::move(home)), channel(std::move(name)), is_pattern(by_pattern), subscriber(*node) {}

Subscription::State::~State() {
    embed::ignoring_errors([&] {
        subscriber.call(embed::channels, is_pattern ? "unsubscribe_pattern" : "unsubscribe", channel);
    });
}

ChannelResult<Subscription> Subscription::State::start(std::shared_ptr<Node> home, std::string name,
                                                       bool by_pattern, const SubscriptionOptions& options) {
    auto state = std::make_unique<State>(std::move(home), std::move(name), by_pattern);
    const Term outcome =
        state->subscriber.call(embed::channels, by_pattern ? "subscribe_pattern" : "subscribe",
                               state->channel, embed::options_of(options));
    if (!outcome.is_atom("ok")) return embed::failure(*state->node, outcome);
    return Subscription(std::move(state));
}

Subscription::Subscription(std::unique_ptr<State> state) : state_(std::move(state)) {}
Subscription::Subscription(Subscription&& other) noexcept = default;
Subscription& Subscription::operator=(Subscription&& other) noexcept = default;
Subscription::~Subscription() = default;

std::optional<ChannelEvent> Subscription::receive(std::optional<std::chrono::milliseconds> timeout) {
    if (state_->has_callback) throw std::logic_error("this subscription's events go to its callback");
    const Term event = state_->subscriber.call(host_channels, "next", timeout);
    if (event.is_atom("timeout")) return std::nullopt;
    return embed::event_of(*state_->node, event);
}

void Subscription::on_event(std::function<void(const ChannelEvent&)> callback) {
    if (state_->has_callback.exchange(true)) throw std::logic_error("this subscription has a callback");
    Node& node = *state_->node;
    node.call(host_channels, "listen", state_->subscriber.pid(),
              node.make_fun([&node, callback = std::move(callback)](const Term& event) {
                  callback(embed::event_of(node, event));
              }));
}

ChannelResult<void> Subscription::ack(std::span<const uint64_t> offsets) const {
    return acknowledge(*state_->node, state_->subscriber.pid(), state_->channel, offsets);
}

}  // namespace purlin
