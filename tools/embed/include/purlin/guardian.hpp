#pragma once

#include "purlin/node.hpp"

namespace purlin {

struct FailureInfo {
    struct Endpoint {
        std::string node;
        std::string address;
        std::string transport;
    };

    /// "actor", "channel", "callback", "forwarder" or "endpoint".
    std::string kind;
    /// Where it happened.
    std::string node;
    Term actor;
    /// The names from the root down, such as {"user", "pool", "worker"}.
    std::vector<std::string> path;
    /// A C++ exception is {cpp_exception, What}; a returned error is its text; a message of the wrong type is
    /// {stray_message, Why}.
    Term reason;
    size_t restarts = 0;
    /// Those within the strategy's window.
    size_t recent_restarts = 0;
    std::optional<Term> last_message;
    /// How many times it has been escalated.
    size_t stage = 0;
    /// Of a failed connection.
    std::optional<Endpoint> endpoint;
};

template <>
struct PURLIN_API Convert<FailureInfo> {
    static FailureInfo from_term(const Term& term);
};

enum class Directive : uint8_t { resume, restart, stop, escalate };

/// What is done when an actor fails. Its parent asks the decider; the actor itself runs the hooks.
struct PURLIN_API GuardianStrategy {
    using Decider = std::function<Directive(const FailureInfo&)>;
    using Hook = std::function<void(const Term& actor)>;
    struct Budget {
        /// A restart beyond this many within the window is escalated instead. Nothing is no limit.
        std::optional<size_t> max_restarts = 8;
        std::chrono::milliseconds within = std::chrono::minutes(1);
    };
    /// The pause before a restart doubles from `first` to `longest`, with each restart within the window.
    struct Backoff {
        std::chrono::milliseconds first{};
        std::chrono::milliseconds longest{};
    };

    static GuardianStrategy always_restart() { return {.budget = {std::nullopt}}; }
    static GuardianStrategy one_for_one(Decider decider, Budget budget, Backoff backoff) {
        return {std::move(decider), budget, backoff};
    }
    static GuardianStrategy one_for_one(Decider decider) { return {std::move(decider)}; }

    Term to_term(Node& node) const;

    /// By default every failure is a restart.
    Decider decider{};
    Budget budget{};
    Backoff backoff{};
    Hook before_start{};
    Hook after_restart{};
};

/// Where an escalated failure goes. The actor waits until it has been taken, and unless it went to the
/// parent, is then stopped.
class PURLIN_API EscalationSink {
public:
    /// The parent fails in its turn. A guardian passes the failure to the root sink instead.
    static EscalationSink parent() { return EscalationSink("parent"); }
    /// Logs the failure and gives it to every FailureEventHub of the cluster.
    static EscalationSink root() { return EscalationSink("root"); }
    /// `accept` gives false to be offered the failure again later.
    static EscalationSink custom(std::function<bool(const FailureInfo&)> accept);
    /// Each of `sinks` gets it once.
    static EscalationSink composite(std::vector<EscalationSink> sinks);

    Term to_term(Node& node) const;

private:
    explicit EscalationSink(const char* kind) : kind_(kind) {}

    const char* kind_;
    std::function<bool(const FailureInfo&)> accept_;
    std::vector<EscalationSink> parts_;
};

/// The failures of actors, except those that a custom sink takes, and of callbacks, channels, forwarders and
/// endpoints, on any node.
class PURLIN_API FailureEventHub {
public:
    /// Keeps a listener subscribed. Once it is destroyed, the listener is not called again.
    using Listening = std::shared_ptr<void>;

    [[nodiscard]] Listening subscribe(std::function<void(const FailureInfo&)> listener) const;
    /// At most 100, newest first.
    std::vector<FailureInfo> latest() const;

private:
    friend class ActorSystem;
    FailureEventHub(Node& node, Term guardian) : node_(&node), guardian_(std::move(guardian)) {}

    Node* node_;
    Term guardian_;
};

}  // namespace purlin
