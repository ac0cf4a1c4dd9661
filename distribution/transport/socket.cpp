#include "distribution/transport/socket.hpp"

#include "vm/process/runtime.hpp"
#include "vm/support/timer_queue.hpp"

namespace purlin::distribution {

using vm::operator""_atom;

struct Socket::State final : vm::PollListener {
    void on_ready(int /*descriptor*/, vm::Readiness /*ready*/) override {
        const std::lock_guard lock(mutex);
        wake("ready"_atom);
    }
    void wake(vm::Term outcome) {
        if (!waiter) return;
        poller->forget(stream->descriptor());
        waiter->send(outcome);
        waiter.reset();
    }

    std::mutex mutex;
    std::unique_ptr<Stream> stream;
    vm::Poller* poller = nullptr;
    std::optional<vm::Reply> waiter;
    uint64_t waits = 0;
};

struct Socket::Owned final : vm::Attachment {
    void on_exit(vm::Process& self, vm::Term /*reason*/) override {
        for (const vm::Ref<Socket>& socket : sockets)
            if (socket->owner_ == self.pid()) socket->take_stream();
    }

    std::vector<vm::Ref<Socket>> sockets;
};

Socket::Socket(std::unique_ptr<vm::NetworkSocket> socket) : state_(std::make_shared<State>()) {
    state_->stream = std::make_unique<Stream>(std::move(socket));
}

vm::Term Socket::with_stream(vm::Heap& heap, vm::FunctionRef<vm::Term(std::unique_ptr<Stream>&)> use) {
    const std::lock_guard lock(state_->mutex);
    return state_->stream ? use(state_->stream) : heap.make_tuple(vm::atom::error, "closed"_atom);
}

vm::Result Socket::await(vm::Process& self, vm::Readiness interest, vm::Nanoseconds deadline) {
    const std::lock_guard lock(state_->mutex);
    if (!state_->stream) return "ready"_atom;
    state_->wake("ready"_atom);
    state_->poller = &self.runtime().poller();
    state_->waiter = self.defer();
    state_->poller->watch(state_->stream->descriptor(), interest, state_);
    const uint64_t wait = ++state_->waits;
    if (deadline != vm::never) {
        self.runtime().timers().call_at(deadline, [weak = std::weak_ptr(state_), wait] {
            const std::shared_ptr<State> state = weak.lock();
            if (!state) return;
            const std::lock_guard late_lock(state->mutex);
            if (state->waits == wait) state->wake("timeout"_atom);
        });
    }
    return vm::suspended();
}

std::unique_ptr<Stream> Socket::take_stream() {
    const std::lock_guard lock(state_->mutex);
    state_->wake("ready"_atom);
    owner_ = vm::Term::none();
    return std::move(state_->stream);
}

void Socket::give_to(vm::Process& owner) {
    auto& sockets = owner.attachment<Owned>().sockets;
    std::erase_if(sockets, [&](const vm::Ref<Socket>& socket) { return socket->owner_ != owner.pid(); });
    owner_ = owner.pid();
    sockets.emplace_back(*this);
}

}  // namespace purlin::distribution
