#pragma once

#include "vm/process/process.hpp"

namespace purlin::vm {

inline constexpr int64_t slice_reductions = 4000;

struct SliceEnd {
    uint64_t reductions;
    /// If not, the process has ended or is waiting, and is no longer the caller's to touch.
    bool is_runnable;
};

/// Runs a scheduled process until it waits, ends or has had its share.
SliceEnd run_time_slice(Process& self, Term* registers, int64_t granted);
/// What a turn grants. With none, a process handles its signals and runs no code.
int64_t reductions_due(const Process& self);

}  // namespace purlin::vm
