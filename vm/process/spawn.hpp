#pragma once

#include <optional>

#include "vm/process/process.hpp"

namespace purlin::vm {

struct MaxHeapSize {
    size_t words = 0;  // 0 is no limit
    bool kill = true;
    bool log = true;
    std::optional<bool>
        counts_binaries;  // those outside the heap that it refers to; unset, as the node has it
};

struct SpawnOptions {
    Term parent = Term::none();        // any pid
    Term group_leader = Term::none();  // any pid; by default the new process itself
    /// The child starts linked to `parent`, and monitored by it under `monitor_ref`. The parent's own half
    /// of each is the caller's business.
    bool link = false;
    Term monitor_ref = Term::none();
    Priority priority = Priority::normal;
    bool is_system = false;
    bool off_heap_messages = false;
    std::optional<bool> async_dist;
    std::optional<uint32_t> min_heap_words;
    std::optional<uint32_t> fullsweep_after;
    std::optional<MaxHeapSize> max_heap_size;
};

/// Starts `module:function(arguments...)` with a copy of the proper list `arguments`. Returns the pid, or
/// none at the process limit. `before_start` sees the child before it runs, so whatever it sends precedes
/// the child's own signals. Safe to call from any thread.
Term spawn(
    Runtime& runtime, Term module, Term function, Term arguments, const SpawnOptions& options,
    FunctionRef<void(Process& child)> before_start = [](Process&) {});

}  // namespace purlin::vm
