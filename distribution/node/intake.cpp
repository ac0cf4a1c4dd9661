#include "distribution/node/intake.hpp"

#include "distribution/node/connection.hpp"
#include "distribution/node/incoming.hpp"
#include "vm/process/runtime.hpp"
#include "vm/world/blocking_pool.hpp"

namespace purlin::distribution {

void Intake::accept(const WireMessage& message) {
    vm::Runtime& runtime = connection_.runtime();
    // Each sender's messages must stay in order, so none is postponed if the peer does not name senders.
    const bool is_large =
        message.terms.size() >= large_bytes && (connection_.flags() & flag::send_sender) != 0;
    if ((is_large || waiting_bytes_ != 0) && !message.has_version_bytes) {
        const Control head = decode_control(runtime, scratch_, message, Payload::skip);
        const uint64_t sender = vm::hash_term(head.from);
        std::unique_lock lock(lock_);
        // A `down` for a registered name does not say which process it is from, so it waits behind them all.
        const bool must_wait = is_large || senders_.contains(sender) || head.from.is_atom();
        lock.unlock();
        if (must_wait && head.action != Action::spawn_reply) return postpone(message, sender);
    }
    act_on_incoming(connection_, decode_control(runtime, scratch_, message));
}

void Intake::postpone(const WireMessage& message, uint64_t sender) {
    Waiting kept{message.source ? vm::Ref(*message.source) : vm::Buffer::allocate(message.terms.size()),
                 message.terms,
                 {message.cached_atoms.begin(), message.cached_atoms.end()},
                 sender};
    if (!message.source) {
        std::ranges::copy(message.terms, kept.buffer->data());
        kept.terms = kept.buffer->bytes().first(message.terms.size());
    }
    std::unique_lock lock(lock_);
    const bool is_first = waiting_.empty();
    waiting_.push_back(std::move(kept));
    senders_.insert(sender);
    const size_t backlog = (waiting_bytes_ += message.terms.size()) - waiting_.front().terms.size();
    lock.unlock();

    if (is_first)
        connection_.runtime().blocking_pool().submit(vm::WorkKind::upkeep,
                                                     [this, keep = vm::Ref(connection_)] { drain(); });
    else if (backlog > max_backlog_bytes)
        drain();
}

void Intake::drain() {
    const std::lock_guard turn(draining_);
    bool is_sound = true;
    for (std::unique_lock lock(lock_); !waiting_.empty();) {
        const Waiting& next = waiting_.front();
        lock.unlock();
        is_sound = is_sound && connection_.survives([&] {
            vm::Heap heap;
            const WireMessage message{next.terms, false, next.atoms, next.buffer.get()};
            act_on_incoming(connection_, decode_control(connection_.runtime(), heap, message));
        });
        lock.lock();
        senders_.erase(senders_.find(next.sender));
        waiting_bytes_ -= next.terms.size();
        waiting_.pop_front();
    }
}

}  // namespace purlin::distribution
