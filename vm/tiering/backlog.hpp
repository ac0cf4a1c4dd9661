#pragma once

#include <deque>
#include <vector>

#include "vm/code/module.hpp"
#include "vm/support/clock.hpp"

namespace purlin::vm {

/// The functions that wait for optimised code, each at most once, and the time that the compiler may spend on
/// them. One thread at a time uses it.
///
/// The compiler gets the time that schedulers leave idle, and a small share of the rest. So it speeds a busy
/// node up slowly, instead of slowing it down at once.
class Backlog {
public:
    enum class Errand : uint8_t { look_up, plan, compile };
    struct Job {
        Function* function = nullptr;
        Errand errand = Errand::look_up;
    };

    void add(Job job);
    /// Its function is null if there is none that may be done now.
    Job take();
    void remove(const Module& module);
    size_t size() const { return to_look_up_.size() + to_plan_.size() + to_compile_.size(); }
    bool has_quick_job() const { return !to_look_up_.empty() || !to_plan_.empty(); }

    /// `busy` is all the time that the `schedulers` have worked until `now`.
    void earn(Nanoseconds now, Nanoseconds busy, size_t schedulers);
    void spend(Nanoseconds time) { credit_ -= time; }

private:
    static constexpr Nanoseconds max_credit = 200 * millisecond;

    std::deque<Function*> to_look_up_;
    std::vector<Function*> to_plan_;
    std::vector<Function*> to_compile_;
    Nanoseconds credit_ = max_credit;
    Nanoseconds earned_until_ = 0;
    Nanoseconds busy_then_ = 0;
};

}  // namespace purlin::vm
