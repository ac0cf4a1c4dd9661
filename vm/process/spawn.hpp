#pragma once

#include <optional>

#include "vm/process/heap_settings.hpp"
#include "vm/process/process.hpp"

namespace purlin::vm {

struct SpawnOptions {
    Term parent = Term::none();        // any pid
    Term group_leader = Term::none();  // any pid; by default the new process itself
    /// The child starts linked to `parent`, and monitored by it under `monitor_ref`. The parent's own half
    /// of each is the caller's business.
    bool link = false;
    Term monitor_ref = Term::none();
    Priority priority = Priority::normal;
    bool is_system = false;
    // Each that is unset is as the node has it.
    std::optional<bool> off_heap_messages;
    std::optional<bool> async_dist;
    std::optional<uint32_t> min_heap_words;
    std::optional<uint32_t> min_binary_heap_words;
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
