#pragma once

#include "purlin/future.hpp"

namespace purlin {

/// What every ActorRef can do, whatever its messages. Cheap to copy, and safe to use from any thread.
class PURLIN_API AnyActorRef {
public:
    /// `actor` is a pid of any node, or what purlin_guardian:spawn/2 gave.
    AnyActorRef(Node& node, Term actor) : node_(&node), actor_(std::move(actor)) {}

    Term pid() const { return (is_bounded() ? actor_[0] : actor_).with_origin(*node_); }
    /// These two overtake what is in the mailbox, and do not wait.
    void stop() const { node_->call("purlin_guardian", "stop", actor_); }
    void restart() const { node_->call("purlin_guardian", "restart", actor_); }

    /// The pid, with the count of its mailbox if that is bounded.
    Term to_term() const { return actor_.with_origin(*node_); }
    /// Throws TermError unless `term` is an actor, and has come from a node.
    static AnyActorRef from_term(const Term& term);

protected:
    Node& node() const { return *node_; }
    bool tell_term(const Term& message) const;
    bool tell_box(const Term& message) const;
    /// With `wants_box`, a reply that could be a term comes as the C++ value all the same.
    Term ask_term(const Term& message, std::chrono::milliseconds timeout, bool wants_box = false) const;
    AnyAskFuture start_asking(const Term& message, std::chrono::milliseconds timeout, bool wants_box) const;
    /// Throws AskError if the message cannot get there.
    Term deliverable(internals::Sealed message) const;

private:
    bool is_bounded() const { return actor_.type() == Term::Type::tuple; }
    bool is_remote() const;

    Node* node_;
    Term actor_;
};

template <typename Message>
class ActorRef : public AnyActorRef {
public:
    using AnyActorRef::AnyActorRef;

    /// False if a bounded mailbox has refused the message. Also false, and logged, if it has no Convert and
    /// the actor is on another node.
    bool tell(Message message) const {
        const internals::Sealed sealed = internals::seal<Message>(std::move(message), node());
        return sealed.is_boxed ? tell_box(sealed.term) : tell_term(sealed.term);
    }
    template <typename Other>
        requires(!std::convertible_to<Other, Message> && !std::is_pointer_v<Message>)
    bool tell(Other&&) const = delete;  // purlin: send the ActorRef's own type, or make that a std::variant

    /// Waits for the handler's Context::reply. Throws AskError, or TermError for a reply of another type.
    template <typename Reply = Term>
    Reply ask(Message message, std::chrono::milliseconds timeout = std::chrono::seconds(5)) const {
        if constexpr (is_reply<Reply>()) {
            const Term sent = deliverable(internals::seal<Message>(std::move(message), node()));
            return internals::Opened<std::remove_cv_t<Reply>>(
                       ask_term(sent, timeout, internals::OneWay<Reply>))
                .take();
        } else {
            std::terminate();
        }
    }
    /// Sends the message and does not wait, even for a full mailbox that blocks.
    template <typename Reply = Term>
    AskFuture<Reply> ask_async(Message message,
                               std::chrono::milliseconds timeout = std::chrono::seconds(5)) const {
        if constexpr (is_reply<Reply>()) {
            const Term sent = deliverable(internals::seal<Message>(std::move(message), node()));
            return AskFuture<Reply>(start_asking(sent, timeout, internals::OneWay<Reply>));
        } else {
            std::terminate();
        }
    }

private:
    template <typename Reply>
    static constexpr bool is_reply() {
        static_assert(std::is_object_v<Reply>,
                      "purlin: ask gives a value, so name its type; for no answer, use tell");
        return std::is_object_v<Reply>;
    }
};

template <typename Message>
inline constexpr bool internals::holds_actor<ActorRef<Message>> = true;

template <typename Ref>
    requires(std::same_as<Ref, AnyActorRef>)
struct internals::StandardConvert<Ref> {
    static Term to_term(const Ref& actor) { return actor.to_term(); }
    static Ref from_term(const Term& term) { return Ref::from_term(term); }
};

template <typename Message>
struct internals::StandardConvert<ActorRef<Message>> {
    static Term to_term(const ActorRef<Message>& actor) { return actor.to_term(); }
    static ActorRef<Message> from_term(const Term& term) {
        const Term actor = AnyActorRef::from_term(term).to_term();
        return {*actor.origin(), actor};
    }
};

/// Finds actors on this node and on those that are connected. Other nodes hear of a change a moment later.
class PURLIN_API ActorDirectory {
public:
    explicit ActorDirectory(Node& node) : node_(&node) {}

    /// The actor with this Props::known_as. Of several, one on this node is preferred.
    template <typename Message>
    std::optional<ActorRef<Message>> find(std::string_view name) const {
        const std::vector<Term> found = look_up("name", name);
        if (found.empty()) return std::nullopt;
        return ActorRef<Message>(*node_, found.front());
    }
    /// Those with this Props::in_group, this node's first.
    template <typename Message>
    std::vector<ActorRef<Message>> members(std::string_view group) const {
        std::vector<ActorRef<Message>> all;
        for (const Term& actor : look_up("group", group)) all.emplace_back(*node_, actor);
        return all;
    }

private:
    std::vector<Term> look_up(std::string_view kind, std::string_view name) const;

    Node* node_;
};

}  // namespace purlin
