#pragma once

#include <expected>

#include "purlin/node.hpp"

// Handles to the channels of purlin_channel; docs/channels.md has their guarantees. All members are safe to
// call from any thread, and throw NodeHalted once the node has halted.

namespace purlin {

struct ChannelError {
    enum class Kind : uint8_t {
        not_found,  // the channel has been closed
        schema,
        restart_disabled,
        restart_budget_exhausted,
        payload_too_large,
        bad_option,
        timeout,
        lost,  // a node went without acknowledging
    };

    Kind kind;
    std::string message;
};

template <typename T>
using ChannelResult = std::expected<T, ChannelError>;

/// What becomes of a channel whose actor has died.
struct RestartPolicy {
    /// It alone is restarted, on its next use, up to this many times.
    static constexpr RestartPolicy one_for_one(unsigned max_restarts = 8) { return {max_restarts}; }
    static constexpr RestartPolicy never() { return {std::nullopt}; }

    std::optional<unsigned> max_restarts;
};

/// A valid JSON Schema of draft 7, 2019-09 or 2020-12. It needs no node.
class PURLIN_API Schema {
public:
    static ChannelResult<Schema> compile(std::string_view text);

    /// The error names the path and the rule.
    [[nodiscard]] ChannelResult<void> check(std::string_view payload) const;
    const std::string& text() const;

private:
    struct Compiled;
    explicit Schema(std::shared_ptr<const Compiled> compiled) : compiled_(std::move(compiled)) {}

    std::shared_ptr<const Compiled> compiled_;
};

struct ChannelOptions {
    std::optional<Schema> schema{};
    /// By default the supervisor's.
    std::optional<RestartPolicy> restart{};
};

/// What a publish does about a subscription that is full.
enum class Overflow : uint8_t { block, drop, disconnect };

struct SubscriptionOptions {
    size_t max_pending = 10'000;
    Overflow overflow = Overflow::block;
};

struct ChannelEvent {
    enum class Kind : uint8_t {
        message,  // the value is the payload
        dropped,  // how many messages
        gap,      // the node that was lost
        closed,   // why; nothing follows
    };

    Kind kind;
    Term value;
};

/// Hears what is done with any channel on one node, from C++ or Erlang. It is called as Node describes, in
/// the process that did it, once that has succeeded.
class PURLIN_API ClusterObserver {
public:
    virtual ~ClusterObserver() = default;
    virtual void on_subscribe(const std::string& /*channel*/) {}
    virtual void on_unsubscribe(const std::string& /*channel*/) {}
    virtual void on_publish(const std::string& /*channel*/) {}
};

/// Receives a channel's messages until it is destroyed.
class PURLIN_API Subscription {
public:
    Subscription(Subscription&& other) noexcept;
    Subscription& operator=(Subscription&& other) noexcept;
    ~Subscription();

    /// The oldest event; nothing if none comes in time.
    std::optional<ChannelEvent> receive(std::optional<std::chrono::milliseconds> timeout = {});

private:
    friend class Channel;
    struct State;
    explicit Subscription(std::unique_ptr<State> state);

    std::unique_ptr<State> state_;
};

/// A name on a node, cheap to copy. Destroying it closes nothing.
class PURLIN_API Channel {
public:
    struct Counts {
        size_t subscribers;
        size_t restarts;
        size_t published;
    };

    /// Opens it under ChannelSupervisor::shared().
    static ChannelResult<Channel> open(std::string name, const ChannelOptions& options = {});

    /// Delivers `payload` to every subscriber, restarting the channel's actor first if it has died. Blocks
    /// while a subscriber with Overflow::block is full. Text becomes a binary.
    [[nodiscard]] ChannelResult<void> publish(const Term& payload) const;
    /// Once this returns, a publish on any connected node reaches the subscription.
    ChannelResult<Subscription> subscribe(const SubscriptionOptions& options = {}) const;
    /// Waits until other nodes have delivered what this one has published.
    [[nodiscard]] ChannelResult<void> flush(std::optional<std::chrono::milliseconds> timeout = {}) const;
    /// On every connected node.
    void close() const;

    const std::string& name() const { return name_; }
    /// This node's.
    ChannelResult<Counts> counts() const;
    /// The pid of this node's actor, while it lives.
    std::optional<Term> actor() const;

private:
    friend class ChannelSupervisor;
    Channel(std::shared_ptr<Node> node, std::string name) : node_(std::move(node)), name_(std::move(name)) {}

    std::shared_ptr<Node> node_;
    std::string name_;
};

/// Opens channels on a node with one restart policy, and shuts them down together.
class PURLIN_API ChannelSupervisor {
public:
    struct Options {
        RestartPolicy restart = RestartPolicy::one_for_one();
        unsigned schedulers = 1;
        std::optional<ClusterOptions> cluster{};
    };

    /// These two start a node of their own, which lives until its last Channel and Subscription have gone
    /// too.
    ChannelSupervisor();
    explicit ChannelSupervisor(const Options& options);
    explicit ChannelSupervisor(Node& node, RestartPolicy restart = RestartPolicy::one_for_one());
    /// Shuts down.
    ~ChannelSupervisor();
    ChannelSupervisor(const ChannelSupervisor&) = delete;
    ChannelSupervisor& operator=(const ChannelSupervisor&) = delete;

    /// One for the whole program, started on first use.
    static ChannelSupervisor& shared();

    /// Opening an open channel gives another handle to it.
    ChannelResult<Channel> open(std::string name, const ChannelOptions& options = {});
    /// False if the node has an observer already.
    bool install_observer(std::shared_ptr<ClusterObserver> observer);
    /// Gives other nodes a few seconds to take what was published, and then closes on this node the channels
    /// opened so far. Their subscribers get all that was accepted, and then `closed` with `shutdown`.
    void shutdown();

    Node& node() const;

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace purlin
