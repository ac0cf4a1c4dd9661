#pragma once

#include "purlin/standard.hpp"
// The check of the standard comes first.
#include "purlin/actor_ref.hpp"
#include "purlin/channel.hpp"

namespace purlin {

/// What a handler may return instead of nothing. An error is the actor's failure, as an exception is.
using ActorResult = std::expected<void, std::string>;

template <typename Message>
class Props;

/// A timer or a subscription of an actor, for Context::cancel. Destroying it cancels nothing.
struct Cancellable {
    Term id;
};

class PURLIN_API AnyContext {
public:
    Node& node() const { return *node_; }
    std::vector<std::string> path() const;
    ActorDirectory directory() const { return ActorDirectory(*node_); }

    /// Starts a child, which this actor watches, and which stops when this actor stops or restarts.
    template <typename Message>
    ActorRef<Message> spawn(const Props<Message>& props) const {
        return props.spawn_under(*node_, self_);
    }
    /// Answers the `ask`, gen_server:call or channel's request that is being handled, if there is one.
    template <typename Reply>
    void reply(Reply value) const {
        if constexpr (internals::OneWay<Reply>) {
            Term term;  // a null pointer is `undefined`
            if constexpr (std::is_pointer_v<Reply>) {
                if (value) term = value;
            } else {
                term = value;
            }
            reply_either(term, Term::box(std::move(value)));
        } else {
            reply_sealed(internals::seal<Reply>(std::move(value), *node_));
        }
    }
    /// Asks for the system message `terminated` when the process `pid` ends.
    void watch(const Term& pid) const { node_->call("purlin_guardian", "watch", pid); }
    void unwatch(const Term& pid) const { node_->call("purlin_guardian", "unwatch", pid); }
    /// Nothing more comes of it, even if that is in the mailbox already.
    void cancel(const Cancellable& what) const { node_->call("purlin_guardian", "cancel", what.id); }
    /// Stops this actor once the handler returns.
    void stop() { is_stopping_ = true; }

protected:
    AnyContext(Node& node, Term self) : node_(&node), self_(std::move(self)) {}
    const Term& actor() const { return self_; }
    /// What purlin_guardian expects of a handler.
    Term conclude(const ActorResult& result) const;
    /// Without `wrap`, the actor is given payloads.
    ChannelResult<Cancellable> feed(std::string_view function, std::string_view name,
                                    const SubscriptionOptions& options, Term (*wrap)(ChannelEvent)) const;

private:
    void reply_sealed(const internals::Sealed& answer) const;
    void reply_either(const Term& term, const Term& box) const;

    Node* node_;
    Term self_;
    bool is_stopping_ = false;
};

/// An actor's view of itself. Use it only in that actor: its handler, and what that has left to run later.
/// Timers and subscriptions belong to the life that made them, and end when the actor restarts or stops.
template <typename Message>
class Context : public AnyContext {
public:
    ActorRef<Message> self() const { return {node(), actor()}; }

    Cancellable after(std::chrono::milliseconds delay, Message message) const {
        return start_timer("send_after", delay, std::move(message));
    }
    /// An actor that is busy for several periods gets one message for them all.
    Cancellable every(std::chrono::milliseconds period, Message message) const {
        return start_timer("send_every", period, std::move(message));
    }

    /// If a ChannelEvent converts to Message, the actor gets every event, and acknowledges and answers by it.
    /// Otherwise each payload is a message, which is acknowledged once the handler has returned without
    /// failing; `reply` answers a request; and other events are logged.
    [[nodiscard]] ChannelResult<Cancellable> subscribe(const Channel& channel,
                                                       const SubscriptionOptions& options = {}) const {
        return feed("subscribe", channel.name(), options, wrapper());
    }
    [[nodiscard]] ChannelResult<Cancellable> subscribe_pattern(
        std::string_view pattern, const SubscriptionOptions& options = {}) const {
        return feed("subscribe_pattern", pattern, options, wrapper());
    }

private:
    friend class Props<Message>;
    Context(Node& node, Term self) : AnyContext(node, std::move(self)) {}

    Cancellable start_timer(std::string_view how, std::chrono::milliseconds time, Message message) const {
        return {node().call("purlin_guardian", how, std::optional(time),
                            internals::seal<Message>(std::move(message), node()).term)};
    }
    static auto wrapper() -> Term (*)(ChannelEvent) {
        if constexpr (std::convertible_to<ChannelEvent, Message>)
            return [](ChannelEvent event) { return internals::seal<Message>(std::move(event)).term; };
        else
            return nullptr;
    }
};

}  // namespace purlin
