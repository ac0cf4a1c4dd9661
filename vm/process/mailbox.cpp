#include "vm/process/mailbox.hpp"

#include <algorithm>
#include <cstddef>

#include "vm/term/literal.hpp"
#include "vm/term/verification.hpp"

namespace purlin::vm {

void Mailbox::append_ahead(SignalPtr message) {
    // Only priority messages make it search, so that a flood of control messages takes linear time.
    static_assert(offsetof(Signal, next) == 0);
    const bool is_behind_priority =
        ordinary_ != &head_ && reinterpret_cast<Signal*>(ordinary_)->kind != SignalKind::control_message;
    Signal** link = message->kind == SignalKind::control_message && is_behind_priority ? &head_ : ordinary_;
    while (link != ordinary_ && (*link)->kind == SignalKind::control_message) link = &(*link)->next;
    message->next = *link;
    *link = message.release();
    for (Signal*** place : {&tail_, &ordinary_}) {
        if (*place == link) *place = &(*link)->next;
    }
    ++size_;
    // The message may now lie before places that the receive takes as already seen.
    mark_ref_ = Term::none();
    mark_ = &head_;
    rewind();
}

void Mailbox::move_to_heap(Signal& message, Heap& heap) {
    if (message.words != 0) message.value = Unpacker(heap, message.block())(message.value);
    if (message.handles) release_handles(std::exchange(message.handles, nullptr));
    message.in_heap = true;
    ++in_heap_;
}

void Mailbox::remove(Signal** link) {
    const SignalPtr message(*link);
    *link = message->next;
    for (Signal*** place : {&tail_, &cursor_, &mark_, &ordinary_}) {
        if (*place == &message->next) *place = link;
    }
    --size_;
    if (message->in_heap) --in_heap_;
}

bool Mailbox::remove_first(Term plain_ref, FunctionRef<bool(Term)> matches) {
    for (Signal** link = plain_ref == mark_ref_ ? mark_ : &head_; *link; link = &(*link)->next) {
        if (!matches((*link)->value)) continue;
        remove(link);
        return true;
    }
    return false;
}

void Mailbox::for_each(FunctionRef<void(Signal&)> visit) const {
    for (Signal* message = head_; message; message = message->next) visit(*message);
}

void Mailbox::for_each_root(FunctionRef<void(std::span<Term>)> visit) const {
    uint32_t left = in_heap_;
    for (Signal* message = head_; left != 0; message = message->next) {
        if (!message->in_heap) continue;
        visit({&message->value, 1});
        --left;
    }
}

void Mailbox::copy_condemned(uint64_t verdict) {
    const auto is_leaving = [&](Term word) { return is_literal(word) && is_condemned(word, verdict); };
    for (Signal** link = &head_; *link; link = &(*link)->next) {
        Signal& old = **link;
        if (old.in_heap || (!is_leaving(old.value) && std::ranges::none_of(old.block(), is_leaving)))
            continue;
        SignalPtr copy = Signal::make(old.kind, old.from, Term::none(), old.value, Literals{verdict});
        copy->token = std::move(old.token);
        copy->is_priority = old.is_priority;
        copy->next = old.next;
        for (Signal*** place : {&tail_, &cursor_, &mark_, &ordinary_}) {
            if (*place == &old.next) *place = &copy->next;
        }
        SignalDeleter()(std::exchange(*link, copy.release()));
    }
}

void Mailbox::verify() const {
    // A long queue would make this quadratic, and each message is near the front before it is received.
    constexpr size_t most_checked = 64;
    size_t count = 0;
    Signal* const* link = &head_;
    for (; *link && count < most_checked; link = &(*link)->next, ++count) {
        if ((*link)->in_heap) continue;
        const std::span<const Term> block = (*link)->block();
        verify_packed(block, Literals::share);
        verify_term((*link)->value, {&block, 1}, Literals::share);
    }
    PURLIN_ASSERT(*tail_ == nullptr && in_heap_ <= size_);
    PURLIN_ASSERT(*link ? count < size_ : count == size_ && link == tail_);
}

void Mailbox::clear() {
    while (head_) remove(&head_);
    mark_ref_ = Term::none();
}

}  // namespace purlin::vm
