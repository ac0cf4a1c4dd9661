#pragma once

#include "vm/support/callback.hpp"

namespace purlin::vm {

class Process;
class Runtime;

/// A call on every process that exists as it begins, and perhaps on some newer ones. It wakes only those that
/// need it, and only so many at a time.
struct Round {
    /// Asked about a process that is asleep, with its inbox locked, so that it stays asleep. A blocking
    /// native may be using its heap.
    Callback<bool(Process&)> can_skip;
    /// Runs as the process, which is at rest or blocking. Several threads may be in it at once.
    Callback<void(Process&)> visit;
    /// Called on a scheduler. Never, if the node stops first.
    Callback<void()> done;
    bool visits_the_awake = true;
};

/// Returns at once.
void begin_round(Runtime& runtime, Round round);

}  // namespace purlin::vm
