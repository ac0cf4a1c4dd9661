#pragma once

#include <string>

#include "vm/process/runtime.hpp"

namespace purlin::stdlib {

struct CrashDumpPolicy final : vm::Service {
    explicit CrashDumpPolicy(vm::Runtime& /*runtime*/) {}

    /// Otherwise, as suits a node within another program, only setting ERL_CRASH_DUMP asks for a dump.
    bool dumps_unasked = false;
};

/// For a node that is about to halt: has it write a dump once its schedulers have stopped, if the policy and
/// the ERL_CRASH_DUMP variables allow. The first slogan counts.
void request_crash_dump(vm::Runtime& runtime, const std::string& slogan);

}  // namespace purlin::stdlib
