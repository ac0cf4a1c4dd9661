#pragma once

#include <expected>

#include "purlin/guardian.hpp"

namespace purlin {

/// What a handler may return instead of nothing. An error is the actor's failure, as an exception is.
using ActorResult = std::expected<void, std::string>;

/// What `tell` does when a bounded mailbox is full.
enum class MailboxOverflow : uint8_t {
    block,  // waits until the actor takes the message
    drop,   // gives false
    fail,   // gives false, and the actor fails with `mailbox_overflow`
};

struct MailboxBound {
    size_t messages = 0;
    MailboxOverflow overflow = MailboxOverflow::block;
};

struct SystemMessage {
    enum class Kind : uint8_t { stop, restart, watch, unwatch, terminated, failure, escalate };

    Kind kind = Kind::stop;
    /// The watcher, the process that has terminated, or the child that has failed.
    Term actor{};
    /// Of `terminated`, `failure` and `escalate`.
    Term reason{};
    std::optional<FailureInfo> failure{};
};

template <>
struct PURLIN_API Convert<SystemMessage> {
    static SystemMessage from_term(const Term& term);
};

/// An `ask` got no answer. `reason()` is `timeout`, `mailbox_full`, {failed, Why} or {stopped, Why}.
struct PURLIN_API AskError : ErlangError {
    using ErlangError::ErlangError;
};

/// A value with a Convert travels as a term, which Erlang and other nodes can read and write. Any other
/// travels in a box, within one node.
template <typename T>
struct Envelope {
    static constexpr bool is_term = ToTerm<T> && FromTerm<T>;

    static Term seal(T value) {
        if constexpr (is_term)
            return Term(value);
        else
            return Term::box(std::move(value));
    }
    /// Throws TermError for a term of another type.
    static std::conditional_t<is_term, T, const T&> open(const Term& term) {
        if constexpr (is_term) {
            return term.as<T>();
        } else {
            if (!term.unbox<T>()) term.reject("a message of the type that was expected");
            return *term.unbox<T>();
        }
    }
};

/// What every ActorRef can do, whatever its messages. Cheap to copy, and safe to use from any thread.
class PURLIN_API AnyActorRef {
public:
    /// `actor` is a pid of any node, or what purlin_guardian:spawn/2 gave.
    AnyActorRef(Node& node, Term actor) : node_(&node), actor_(std::move(actor)) {}

    Term pid() const { return is_bounded() ? actor_[0] : actor_; }
    /// These two overtake what is in the mailbox, and do not wait.
    void stop() const { node_->call("purlin_guardian", "stop", actor_); }
    void restart() const { node_->call("purlin_guardian", "restart", actor_); }

protected:
    bool tell_term(const Term& message) const;
    Term ask_term(const Term& message, std::chrono::milliseconds timeout) const;

private:
    bool is_bounded() const { return actor_.type() == Term::Type::tuple; }

    Node* node_;
    Term actor_;
};

template <typename Message>
class ActorRef : public AnyActorRef {
public:
    using AnyActorRef::AnyActorRef;

    /// False if a bounded mailbox has refused the message.
    bool tell(Message message) const { return tell_term(Envelope<Message>::seal(std::move(message))); }
    /// Waits for the handler's Context::reply. Throws AskError, or TermError for a reply of another type.
    template <typename Reply>
    Reply ask(Message message, std::chrono::milliseconds timeout = std::chrono::seconds(5)) const {
        return Envelope<Reply>::open(ask_term(Envelope<Message>::seal(std::move(message)), timeout));
    }
};

template <typename Message>
class Context;

/// The part of Props that does not depend on the type of message.
struct PURLIN_API ActorSettings {
    /// Starts the actor under `parent`. `start` is called for each of its lives, and gives the handler.
    Term spawn(Node& node, const Term& parent, HostFunction start, HostFunction map_system) const;

    std::string name;
    std::optional<MailboxBound> mailbox;
    GuardianStrategy strategy;
    std::optional<EscalationSink> sink;
};

/// How to make an actor.
template <typename Message>
class Props {
public:
    /// `handler(Context<Message>&, const Message&)` returns nothing or an ActorResult. Each life of the actor
    /// works on a fresh copy of it, so what it captures by value is the state that a restart resets. It runs
    /// as Node says of C++ code that Erlang calls, for one message at a time.
    template <std::invocable<Context<Message>&, const Message&> Handler>
    explicit Props(Handler handler)
        : handler_([handler = std::move(handler)](Context<Message>& context,
                                                  const Message& message) mutable -> ActorResult {
              if constexpr (std::is_void_v<decltype(handler(context, message))>) {
                  handler(context, message);
                  return {};
              } else {
                  return handler(context, message);
              }
          }) {}

    /// The last step of the actor's path.
    Props& named(std::string name) { return set(settings_.name, std::move(name)); }
    /// Without this the mailbox has no bound, as a process's has none.
    Props& with_mailbox(size_t messages, MailboxOverflow overflow = MailboxOverflow::block) {
        return set(settings_.mailbox, MailboxBound{messages, overflow});
    }
    Props& with_strategy(GuardianStrategy strategy) { return set(settings_.strategy, std::move(strategy)); }
    /// For this actor and its descendants; by default its parent's.
    Props& with_sink(EscalationSink sink) { return set(settings_.sink, std::move(sink)); }
    /// Runs before the first message of each life.
    Props& on_start(std::function<void(Context<Message>&)> start) { return set(on_start_, std::move(start)); }
    /// Shows the handler those system messages for which `map` gives a message.
    Props& map_system(std::function<std::optional<Message>(const SystemMessage&)> map) {
        return set(map_, std::move(map));
    }

    /// Under `parent`, which is an actor of `node`. ActorSystem::spawn and Context::spawn are the usual ways.
    ActorRef<Message> spawn_under(Node& node, const Term& parent) const {
        const auto start = [&node, handler = handler_, on_start = on_start_](const Term& self) {
            Context<Message> context(node, self);
            if (on_start) on_start(context);
            return Term::box(HostFunction{1, [context, handler](std::span<const Term> message) mutable {
                                              return context.conclude(
                                                  handler(context, Envelope<Message>::open(message[0])));
                                          }});
        };
        const auto map = [map = map_](const SystemMessage& system) {
            std::optional<Message> message = map(system);
            return message ? Term::tuple({Atom{"ok"}, Envelope<Message>::seal(std::move(*message))})
                           : Term::atom("ignore");
        };
        return {node, settings_.spawn(node, parent, HostFunction::of(start),
                                      map_ ? HostFunction::of(map) : HostFunction())};
    }

private:
    Props& set(auto& field, auto value) {
        field = std::move(value);
        return *this;
    }

    std::function<ActorResult(Context<Message>&, const Message&)> handler_;
    std::function<void(Context<Message>&)> on_start_;
    std::function<std::optional<Message>(const SystemMessage&)> map_;
    ActorSettings settings_;
};

class PURLIN_API AnyContext {
public:
    Node& node() const { return *node_; }
    std::vector<std::string> path() const;

    /// Starts a child, which this actor watches, and which stops when this actor stops or restarts.
    template <typename Message>
    ActorRef<Message> spawn(const Props<Message>& props) const {
        return props.spawn_under(*node_, self_);
    }
    /// Answers the `ask` or gen_server:call that is being handled, if there is one.
    template <typename Reply>
    void reply(Reply value) const {
        node_->call("purlin_guardian", "reply", Envelope<Reply>::seal(std::move(value)));
    }
    /// Asks for the system message `terminated` when the process `pid` ends.
    void watch(const Term& pid) const { node_->call("purlin_guardian", "watch", pid); }
    void unwatch(const Term& pid) const { node_->call("purlin_guardian", "unwatch", pid); }
    /// Stops this actor once the handler returns.
    void stop() { is_stopping_ = true; }

protected:
    AnyContext(Node& node, Term self) : node_(&node), self_(std::move(self)) {}
    const Term& actor() const { return self_; }
    /// What purlin_guardian expects of a handler.
    Term conclude(const ActorResult& result) const;

private:
    Node* node_;
    Term self_;
    bool is_stopping_ = false;
};

/// An actor's view of itself. Use it only while its handler is running.
template <typename Message>
class Context : public AnyContext {
public:
    ActorRef<Message> self() const { return {node(), actor()}; }

private:
    friend class Props<Message>;
    Context(Node& node, Term self) : AnyContext(node, std::move(self)) {}
};

/// A root guardian above two more: one for the user's actors, and one for the system's.
class PURLIN_API ActorSystem {
public:
    /// On a node of its own. `sink` is what top-level actors inherit.
    explicit ActorSystem(const NodeOptions& options = {},
                         const EscalationSink& sink = EscalationSink::parent());
    explicit ActorSystem(Node& node, const EscalationSink& sink = EscalationSink::parent());
    /// Stops every actor, children before their parents.
    ~ActorSystem();
    ActorSystem(const ActorSystem&) = delete;
    ActorSystem& operator=(const ActorSystem&) = delete;

    template <typename Message>
    ActorRef<Message> spawn(const Props<Message>& props) const {
        return props.spawn_under(*node_, guardians_);
    }
    FailureEventHub failures() const;
    Node& node() const { return *node_; }

    // For a node without scheduler threads; see Node.
    bool dispatch_next() const { return node_->dispatch_next(); }
    bool run_until(const std::function<bool()>& done,
                   std::optional<std::chrono::milliseconds> timeout = {}) const {
        return node_->run_until(done, timeout);
    }
    int run_forever() const { return node_->run_forever(); }
    int descriptor() const { return node_->descriptor(); }

private:
    std::unique_ptr<Node> own_node_;
    Node* node_;
    Term guardians_;
};

}  // namespace purlin
