#pragma once

#include "purlin/channel_event.hpp"

// Handles to the channels of purlin_channel; docs/channels.md has their guarantees. All members are safe to
// call from any thread, and throw NodeHalted once the node has halted.

namespace purlin {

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
    /// Stores its messages on `home`, or if that is empty on the one connected node that has a data folder.
    bool durable = false;
    std::string home{};
    /// The oldest stored messages are dropped beyond either.
    std::optional<uint64_t> retain_bytes{};
    std::optional<std::chrono::seconds> retain_for{};
    /// How long the key of an append is remembered; by default two minutes.
    std::optional<std::chrono::seconds> key_window{};
};

struct AppendOptions {
    /// A message whose key is known is not stored again, and gets its first offset.
    std::string key{};
    ChannelHeaders headers{};
};

/// What the home of a durable channel holds.
struct StoredChannel {
    std::string name;
    std::string home;
    /// The offsets of the oldest message that is kept, and of the next to come.
    uint64_t first = 0;
    uint64_t next = 0;
    uint64_t bytes = 0;
    /// The offset at which each will go on.
    std::map<std::string, uint64_t> consumers;
    std::vector<std::string> groups;
};

/// What a publish does about a subscription that is full.
enum class Overflow : uint8_t { block, drop, disconnect };

struct SubscriptionOptions {
    /// For `from`: the oldest message that is kept.
    static constexpr uint64_t start = UINT64_MAX;

    /// The member of a durable group that leaves this as it is holds at most 256 unacknowledged messages.
    size_t max_pending = 10'000;
    Overflow overflow = Overflow::block;
    /// Replays a durable channel from this offset, and then follows it.
    std::optional<uint64_t> from{};
    /// Goes on after the last offset that was acknowledged under this name.
    std::string consumer{};
    /// Each message goes to one member of the group.
    std::string group{};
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
    /// Gives every event to `callback` instead, one at a time, which runs as Node describes. If it throws,
    /// that is reported, and it gets the next event. Once the subscription is destroyed it is not called.
    void on_event(std::function<void(const ChannelEvent&)> callback);

    /// Returns once that is on disk. A consumer acknowledges all earlier offsets too.
    [[nodiscard]] ChannelResult<void> ack(uint64_t offset) const { return ack(std::span(&offset, 1)); }
    [[nodiscard]] ChannelResult<void> ack(std::span<const uint64_t> offsets) const;

private:
    friend class Channel;
    friend class ChannelSupervisor;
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
    template <internals::NoTerm Payload>
    ChannelResult<void> publish(const Payload& payload) const {
        return publish(internals::term_of(payload));
    }
    [[nodiscard]] ChannelResult<void> publish(const Term& payload, const ChannelHeaders& headers) const;
    /// Gives the first answer that a subscriber makes with ChannelEvent::reply.
    [[nodiscard]] ChannelResult<Term> request(
        const Term& payload, std::chrono::milliseconds timeout = std::chrono::seconds(5)) const;
    /// Once this returns, a publish on any connected node reaches the subscription.
    ChannelResult<Subscription> subscribe(const SubscriptionOptions& options = {}) const;
    /// Waits until other nodes have delivered what this one has published.
    [[nodiscard]] ChannelResult<void> flush(std::optional<std::chrono::milliseconds> timeout = {}) const;
    /// On every connected node.
    void close() const;

    // For a durable channel.

    /// Gives the message's offset, once it is on disk.
    [[nodiscard]] ChannelResult<uint64_t> append(const Term& payload,
                                                 const AppendOptions& options = {}) const;
    template <internals::NoTerm Payload>
    ChannelResult<uint64_t> append(const Payload& payload, const AppendOptions& options = {}) const {
        return append(internals::term_of(payload), options);
    }
    /// Stores all or none, with one sync, and gives the offset of the first.
    [[nodiscard]] ChannelResult<uint64_t> append_all(std::span<const Term> payloads) const;
    ChannelResult<StoredChannel> stored() const;
    /// Deletes its messages and positions, and closes it.
    [[nodiscard]] ChannelResult<void> remove() const;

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
        /// As in NodeOptions.
        std::string data{};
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
    /// To every channel that matches, now or later: `*` is one dotted word, and a last `>` is one or more.
    ChannelResult<Subscription> subscribe_pattern(std::string pattern,
                                                  const SubscriptionOptions& options = {});
    /// The durable channels of every connected home.
    std::vector<StoredChannel> stored() const;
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
