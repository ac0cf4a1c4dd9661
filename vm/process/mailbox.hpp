#pragma once

#include "vm/process/signal.hpp"

namespace purlin::vm {

/// The messages that a process has yet to receive, and the place that its `receive` has reached. Only the
/// process itself touches it. It has no bound, because Erlang's send cannot fail or wait.
class Mailbox {
public:
    Mailbox() = default;
    ~Mailbox() { clear(); }
    Mailbox(const Mailbox&) = delete;
    Mailbox& operator=(const Mailbox&) = delete;

    void append(SignalPtr message) {
        *tail_ = message.release();
        tail_ = &(*tail_)->next;
        *tail_ = nullptr;
        ++size_;
    }
    /// Queues a control or a priority message behind earlier ones of its kind, and before all ordinary ones.
    /// Control messages come before priority messages.
    void append_ahead(SignalPtr message);

    /// The message at the cursor, moved into `heap`; none at the end of the queue.
    Term peek(Heap& heap) {
        Signal* message = *cursor_;
        if (!message) return Term::none();
        if (!message->in_heap) move_to_heap(*message, heap);
        return message->value;
    }
    const Signal* current() const { return *cursor_; }
    bool has_unseen() const { return *cursor_ != nullptr; }
    void skip() {
        if (*cursor_) cursor_ = &(*cursor_)->next;
    }
    void remove_current() {
        if (*cursor_) remove(cursor_);
        rewind();
    }
    void skip_all() { cursor_ = tail_; }
    void rewind() { cursor_ = &head_; }

    // No message that came before a reference was made can contain it, so a receive that needs the
    // reference may start at a mark set just before.
    void set_mark() {
        mark_ = tail_;
        mark_ref_ = Term::none();
    }
    void bind_mark(Term plain_ref) { mark_ref_ = plain_ref; }
    void seek_mark(Term plain_ref) {
        if (plain_ref == mark_ref_) cursor_ = mark_;
    }

    /// Removes the first message that `matches`, looking only past the mark if that is bound to `plain_ref`.
    bool remove_first(Term plain_ref, FunctionRef<bool(Term)> matches);
    void for_each(FunctionRef<void(Signal&)> visit) const;
    /// Visits the messages that are in the heap, and so are roots.
    void for_each_root(FunctionRef<void(std::span<Term>)> visit) const;
    /// Has the messages that are not in the heap take copies of the literals that `verdict` has condemned.
    void copy_condemned(uint64_t verdict);
    size_t size() const { return size_; }
    void clear();
    /// Checks the queue, and the messages that are not in the heap.
    void verify() const;

private:
    void move_to_heap(Signal& message, Heap& heap);
    void remove(Signal** link);

    Signal* head_ = nullptr;
    Signal** tail_ = &head_;
    Signal** cursor_ = &head_;
    Signal** mark_ = &head_;
    Signal** ordinary_ = &head_;  // the link to the first message that has not been put ahead
    Term mark_ref_ = Term::none();
    uint32_t size_ = 0;
    uint32_t in_heap_ = 0;
};

}  // namespace purlin::vm
