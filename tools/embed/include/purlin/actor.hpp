#pragma once

#include "purlin/guardian.hpp"
#include "purlin/handler.hpp"

namespace purlin {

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

/// The part of Props that does not depend on the type of message.
struct PURLIN_API ActorSettings {
    /// Starts the actor under `parent`. `start` is called for each of its lives, and gives the handler.
    Term spawn(Node& node, const Term& parent, const Term& start, const Term& map_system) const;

    std::string name;
    std::optional<MailboxBound> mailbox;
    GuardianStrategy strategy;
    std::optional<EscalationSink> sink;
    std::vector<std::string> known_as;
    std::vector<std::string> groups;
};

/// How to make an actor.
template <typename Message>
class Props {
public:
    /// `handler(Context<Message>&, const Message&)` returns nothing, an ActorResult or an ActorTask. For a
    /// std::variant it may take each alternative instead. Each life of the actor works on a fresh copy of it,
    /// so what it captures by value is the state that a restart resets. It runs as Node says of C++ code that
    /// Erlang calls, for one message at a time.
    template <typename Handler>
        requires(!std::is_base_of_v<Props, Handler>)
    explicit Props(Handler handler) {
        constexpr bool is_copyable = std::is_copy_constructible_v<Handler>;
        static_assert(
            is_copyable,
            "purlin: each life gets a copy of the handler; for move-only state use Props::from_factory");
        if constexpr (is_copyable)
            make_with([handler = std::move(handler)](Context<Message>& /*context*/) { return handler; });
    }
    /// `factory()`, or `factory(context)`, makes the handler of each life, which is never copied or moved.
    /// That of the last life has been destroyed by then. Several actors may call it at once.
    template <typename Factory>
    static Props from_factory(Factory factory) {
        Props props;
        if constexpr (std::invocable<const Factory&, Context<Message>&>)
            props.make_with(std::move(factory));
        else if constexpr (std::invocable<const Factory&>)
            props.make_with(
                [factory = std::move(factory)](Context<Message>& /*context*/) { return factory(); });
        else
            static_assert(sizeof(Factory) == 0,
                          "purlin: a factory takes nothing or a purlin::Context<Message>&, is not mutable, "
                          "and returns the handler");
        return props;
    }

    /// The last step of the actor's path.
    Props& named(std::string name) { return set(settings_.name, std::move(name)); }
    /// For ActorDirectory, from when `spawn` returns until the actor stops. Each may be said several times.
    Props& known_as(std::string name) { return add(settings_.known_as, std::move(name)); }
    Props& in_group(std::string group) { return add(settings_.groups, std::move(group)); }
    /// Without this the mailbox has no bound, as a process's has none.
    Props& with_mailbox(size_t messages, MailboxOverflow overflow = MailboxOverflow::block) {
        return set(settings_.mailbox, MailboxBound{messages, overflow});
    }
    Props& with_strategy(GuardianStrategy strategy) { return set(settings_.strategy, std::move(strategy)); }
    /// For this actor and its descendants; by default its parent's.
    Props& with_sink(EscalationSink sink) { return set(settings_.sink, std::move(sink)); }
    /// Runs before the first message of each life.
    Props& on_start(std::function<void(Context<Message>&)> start) {
        return set(start_, starter(begin_life_, std::move(start)));
    }
    /// Shows the handler those system messages for which `map` gives a message.
    Props& map_system(std::function<std::optional<Message>(const SystemMessage&)> map) {
        if (!map) return set(map_, Term());
        return set(
            map_, Term::box(HostFunction::of([map = std::move(map)](const SystemMessage& system) {
                std::optional<Message> message = map(system);
                return message ? Term::tuple({Atom{"ok"}, internals::seal<Message>(std::move(*message)).term})
                               : Term::atom("ignore");
            })));
    }

    /// Under `parent`, which is an actor of `node`. ActorSystem::spawn and Context::spawn are the usual ways.
    ActorRef<Message> spawn_under(Node& node, const Term& parent) const {
        return {node, settings_.spawn(node, parent, start_, map_)};
    }

private:
    using OnStart = std::function<void(Context<Message>&)>;
    using BeginLife = std::function<HostFunction(const Term& self, const OnStart&)>;

    template <typename Handler>
    struct Life {
        using Handling = internals::HandlingOf<Handler, Message>;
        using Opened = internals::Opened<Message>;

        Life(const Term& self, const auto& factory)
            : context(*self.origin(), self), handler(factory(context)) {}
        /// Without a message, it only says whether the actor is to stop.
        Term take(std::span<const Term> message) {
            if (message.empty()) return context.conclude({});
            std::optional<Opened> at_hand;
            std::shared_ptr<const Opened> kept;
            try {
                if constexpr (Handling::may_suspend())
                    kept = std::make_shared<const Opened>(message[0]);
                else
                    at_hand.emplace(message[0]);
            } catch (const TermError& error) {
                return Term::tuple({Atom{"stray"}, error.what()});
            }
            return context.conclude(
                Handling::run(handler, context, at_hand ? at_hand->get() : kept->get(), kept));
        }

        Context<Message> context;
        Handler handler;
    };

    Props() = default;

    template <typename Factory>
    void make_with(Factory factory) {
        using Handler = std::remove_cvref_t<std::invoke_result_t<const Factory&, Context<Message>&>>;
        if constexpr (internals::HandlingOf<Handler, Message>::check()) {
            begin_life_ = [shared = std::make_shared<const Factory>(std::move(factory))](
                              const Term& self, const OnStart& start) {
                const auto life = std::make_shared<Life<Handler>>(self, *shared);
                if (start) start(life->context);
                return HostFunction{HostFunction::any_arity,
                                    [life](std::span<const Term> message) { return life->take(message); }};
            };
            on_start({});
        }
    }
    static Term starter(BeginLife begin, OnStart start) {
        return Term::box(
            HostFunction{1, [begin = std::move(begin), start = std::move(start)](std::span<const Term> self) {
                             return Term::box(begin(self[0], start));
                         }});
    }
    Props& set(auto& field, auto value) {
        field = std::move(value);
        return *this;
    }
    Props& add(std::vector<std::string>& names, std::string name) {
        names.push_back(std::move(name));
        return *this;
    }

    BeginLife begin_life_;
    Term start_;
    Term map_;
    ActorSettings settings_;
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
    ActorDirectory directory() const { return ActorDirectory(*node_); }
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
