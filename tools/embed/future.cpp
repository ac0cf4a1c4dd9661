#include "purlin/future.hpp"

#include <atomic>
#include <cstdio>
#include <exception>

namespace purlin {

struct ActorTask::State {
    ~State() {
        try {
            rethrow_once();
        } catch (const std::exception& error) {
            std::fprintf(stderr, "purlin: nobody saw that an ActorTask failed: %s\n", error.what());
        } catch (...) {
            std::fputs("purlin: nobody saw that an ActorTask failed\n", stderr);
        }
    }
    void rethrow_once() {
        if (is_done && failure && !is_seen.exchange(true)) std::rethrow_exception(failure);
    }

    std::exception_ptr failure;  // read only once it is done
    std::atomic<bool> is_done = false;
    std::atomic<bool> is_seen = false;
    std::shared_ptr<const void> kept;
};

ActorTask::promise_type::promise_type() : state(std::make_shared<State>()) {}
ActorTask::promise_type::~promise_type() { state->is_done = true; }
void ActorTask::promise_type::unhandled_exception() const { state->failure = std::current_exception(); }

bool ActorTask::is_done() const { return state_->is_done; }

void ActorTask::rethrow() const {
    if (!is_done() || !state_->failure) return;
    state_->is_seen = true;
    std::rethrow_exception(state_->failure);
}

void ActorTask::keep(std::shared_ptr<const void> object) const { state_->kept = std::move(object); }

struct AnyAskFuture::State {
    Term outcome;  // read only once it is ready
    std::atomic<bool> is_ready = false;
};

AnyAskFuture::AnyAskFuture(Node& node, const Term& actor, const Term& request,
                           std::chrono::milliseconds timeout)
    : node_(&node), state_(std::make_shared<State>()) {
    HostFunction settle = HostFunction::of([state = state_](const Term& outcome) {
        state->outcome = outcome;
        state->is_ready = true;
    });
    waiter_ = node.call("purlin_host_actor", "ask_async", actor, request, std::optional(timeout),
                        Term::box(std::move(settle)));
}

bool AnyAskFuture::is_ready() const { return state_->is_ready; }

bool AnyAskFuture::wait(std::optional<std::chrono::milliseconds> timeout) const {
    if (!is_ready()) node_->call("purlin_host_actor", "await_end", waiter_, timeout);
    return is_ready();
}

Term AnyAskFuture::answer() const {
    if (!wait()) throw AskError(Term::tuple({Atom{"stopped"}, Atom{"killed"}}));
    if (!state_->outcome[0].is_atom("ok")) throw AskError(state_->outcome[1]);
    return state_->outcome[1];
}

// `proceed` may destroy this future, on another thread, before the call returns.
void AnyAskFuture::when_ready(std::function<void()> proceed) const {
    node_->call("purlin_host_actor", "after_end", waiter_, Term::box(HostFunction::of(std::move(proceed))));
}

void AnyAskFuture::await_suspend(std::coroutine_handle<ActorTask::promise_type> task) const {
    /// Destroys a coroutine that is never resumed.
    struct Suspended {
        ~Suspended() {
            if (void* address = frame) std::coroutine_handle<>::from_address(address).destroy();
        }
        std::atomic<void*> frame;
    };
    const auto suspended = std::make_shared<Suspended>(task.address());
    try {
        when_ready([suspended, state = task.promise().state] {
            if (void* address = suspended->frame.exchange(nullptr))
                std::coroutine_handle<>::from_address(address).resume();
            state->rethrow_once();
        });
    } catch (...) {
        // The exception resumes the coroutine, unless the answer has done so.
        if (suspended->frame.exchange(nullptr)) throw;
    }
}

}  // namespace purlin
