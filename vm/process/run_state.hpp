#pragma once

#include <initializer_list>

#include "vm/support/clock.hpp"
#include "vm/support/invariant.hpp"

namespace purlin::vm {

/// What a process is doing when it is not running.
enum class Activity : uint8_t {
    ready,        // can go on at `resume_at`
    receiving,    // goes on when a message or its timeout arrives
    hibernating,  // goes on when it has a message
    awaiting,     // inside a native that a Reply will finish
    blocking,     // inside a native that a pool thread is running
    yielded,      // inside a native that is on a fiber
    exiting,
};

/// Every state of a process and every way between them. `step`, in scheduler/time_slice.cpp, drives it.
///
///              await_message                              await_reply
///     receiving <---------- +-------+ ------------------------------> awaiting
///               ----------> |       | <------------------------------
///                  wake     |       |   block         end_native
///               hibernate   | ready | ------------------------------> blocking
///   hibernating <---------- |       | <------------------------------
///               ----------> |       |   leave_fiber   end_native
///                  wake     |       | ------------------------------> yielded
///                           +-------+ <------------------------------
///                                       enter_fiber
///
/// `begin_exit` leads from each of them to `exiting`, which is the last. Being doomed or suspended is no
/// state: either only keeps the process from running on.
class RunState {
public:
    Activity activity() const { return activity_; }
    /// Whether a native is using the heap, which must then stay where it is.
    bool is_in_native() const { return is_any({Activity::blocking, Activity::yielded}); }
    bool waits_for_mail() const { return is_any({Activity::receiving, Activity::hibernating}); }
    /// Whether the code that asks is running on the process's fiber.
    bool is_on_fiber() const { return is_on_fiber_; }

    void await_message() { change({Activity::ready}, Activity::receiving); }
    void hibernate() { change({Activity::ready}, Activity::hibernating); }
    void wake() { change({Activity::receiving, Activity::hibernating}, Activity::ready); }

    /// For a native that is suspended. One that has blocked, yielded or hibernated has already said why.
    void await_reply() {
        if (activity_ == Activity::ready) activity_ = Activity::awaiting;
    }
    void block() { change({Activity::ready}, Activity::blocking); }
    void end_native() { change({Activity::awaiting, Activity::blocking}, Activity::ready); }
    void enter_fiber() {
        change({Activity::ready, Activity::yielded}, Activity::ready);
        is_on_fiber_ = true;
    }
    void leave_fiber(bool has_yielded) {
        is_on_fiber_ = false;
        if (has_yielded) change({Activity::ready}, Activity::yielded);
    }

    void begin_exit() {
        PURLIN_ASSERT(activity_ != Activity::exiting);
        activity_ = Activity::exiting;
    }

    // The timeout of the `receive` that the process is in: unset, then perhaps running, then perhaps expired.

    /// `never` unless it is running or has run out.
    Nanoseconds deadline() const { return deadline_; }
    bool has_timed_out() const { return has_timed_out_; }
    void set_deadline(Nanoseconds deadline) {
        PURLIN_ASSERT(!has_timed_out_);
        deadline_ = deadline;
    }
    void time_out() { has_timed_out_ = true; }
    void end_receive() {
        deadline_ = never;
        has_timed_out_ = false;
    }

private:
    bool is_any(std::initializer_list<Activity> some) const {
        for (const Activity one : some) {
            if (activity_ == one) return true;
        }
        return false;
    }
    void change(std::initializer_list<Activity> from, Activity to) {
        PURLIN_ASSERT(is_any(from));
        activity_ = to;
    }

    Nanoseconds deadline_ = never;
    Activity activity_ = Activity::ready;
    bool is_on_fiber_ = false;
    bool has_timed_out_ = false;
};

}  // namespace purlin::vm
