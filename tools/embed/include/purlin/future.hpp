#pragma once

#include <coroutine>

#include "purlin/envelope.hpp"
#include "purlin/node.hpp"

namespace purlin {

/// An `ask` got no answer. `reason()` is `timeout`, `mailbox_full`, {failed, Why} or {stopped, Why}, or
/// `boxed_message` if the actor is on another node and the message has no Convert.
struct PURLIN_API AskError : ErlangError {
    using ErlangError::ErlangError;
};

/// The result of a coroutine, which starts at once and may `co_await` an AskFuture. A handler may be one: its
/// actor takes other messages while it waits, an exception from it is the actor's failure, and it is
/// destroyed if that life ends first.
class PURLIN_API ActorTask {
    struct State;

public:
    struct PURLIN_API promise_type {
        promise_type();
        ~promise_type();
        ActorTask get_return_object() const { return ActorTask(state); }
        std::suspend_never initial_suspend() const noexcept { return {}; }
        std::suspend_never final_suspend() const noexcept { return {}; }
        void return_void() const {}
        void unhandled_exception() const;

        std::shared_ptr<State> state;
    };

    bool is_done() const;
    /// Throws what the coroutine threw, if it has.
    void rethrow() const;
    /// Keeps `object` alive for as long as the coroutine.
    void keep(std::shared_ptr<const void> object) const;

private:
    friend class AnyAskFuture;
    explicit ActorTask(std::shared_ptr<State> state) : state_(std::move(state)) {}

    std::shared_ptr<State> state_;
};

/// What every AskFuture can do, whatever its reply. Cheap to copy, and safe to use from any thread.
class PURLIN_API AnyAskFuture {
public:
    /// Whether the answer, or the reason for none, has come.
    bool is_ready() const;
    /// False if it is not ready within `timeout`. In a handler this frees the thread, but holds up the actor.
    bool wait(std::optional<std::chrono::milliseconds> timeout = {}) const;

    bool await_ready() const { return is_ready(); }
    void await_suspend(std::coroutine_handle<ActorTask::promise_type> task) const;
    void await_suspend(std::coroutine_handle<> other) const { when_ready(other); }

protected:
    /// Waits. Throws AskError.
    Term answer() const;
    void when_ready(std::function<void()> proceed) const;

private:
    friend class AnyActorRef;
    struct State;
    AnyAskFuture(Node& node, const Term& actor, const Term& request, std::chrono::milliseconds timeout);

    Node* node_;
    std::shared_ptr<State> state_;
    Term waiter_;
};

/// The answer to ActorRef::ask_async. What follows `then` or `co_await` runs in the actor that said so,
/// between its messages and only in that life, and may `reply` to the message that it was handling. Outside
/// an actor it runs in a process of its own, as Node describes.
template <typename Reply>
class AskFuture : public AnyAskFuture {
public:
    explicit AskFuture(AnyAskFuture future) : AnyAskFuture(std::move(future)) {}

    /// Waits. Throws AskError, or TermError for a reply of another type.
    Reply get() const { return internals::Opened<Reply>(answer()).take(); }
    /// Calls `callback(future)` once this is ready.
    template <typename Callback>
    void then(Callback callback) const {
        constexpr bool fits = std::invocable<Callback&, const AskFuture&>;
        static_assert(fits, "purlin: the callback of `then` takes the AskFuture, and calls get() on it");
        if constexpr (fits)
            when_ready(
                [self = *this, held = std::make_shared<Callback>(std::move(callback))] { (*held)(self); });
    }
    Reply await_resume() const { return get(); }
};

}  // namespace purlin
