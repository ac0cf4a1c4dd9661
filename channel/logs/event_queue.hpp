#pragma once

#include <deque>

#include "vm/term/list.hpp"
#include "vm/term/packing.hpp"

namespace purlin::channel {

/// A rank's events, numbered from 0, each kept until the job's client has acknowledged it. The window is a
/// signal to stop reading, which a barrier or the rank's end may override.
class EventQueue {
public:
    explicit EventQueue(size_t window) : window_(window) {}

    size_t room() const { return window_ - std::min(window_, held_); }
    bool empty() const { return events_.empty(); }

    void push(vm::Term event, size_t bytes = 0) {
        events_.push_back({vm::OwnedTerm(event), bytes + overhead});
        held_ += bytes + overhead;
    }
    /// Those numbered `from` and later.
    vm::Term list_from(vm::Heap& heap, size_t from) const {
        vm::ListBuilder list(heap);
        for (size_t i = from - std::min(from, first_); i < events_.size(); ++i)
            list.push_back(events_[i].term.copy_to(heap));
        return list.finish();
    }
    /// Forgets those numbered below `upto`.
    void acknowledge(size_t upto) {
        for (; first_ < upto && !events_.empty(); ++first_) {
            held_ -= events_.front().cost;
            events_.pop_front();
        }
    }

private:
    /// What an event takes up on its way besides its lines.
    static constexpr size_t overhead = 1024;

    struct Event {
        vm::OwnedTerm term;
        size_t cost;
    };

    size_t window_;
    size_t held_ = 0;
    size_t first_ = 0;
    std::deque<Event> events_;
};

}  // namespace purlin::channel
