#pragma once

#include "vm/code/code.hpp"

namespace purlin::vm {

/// The interpreter's handlers that the loader installs and that compiled code jumps to.
struct EntryPoints {
    // For a Callee.
    Handler first_call;
    Handler interpreted_function;
    Handler interpreted_from_memory;
    Handler replaced_function;
    Handler function_body;
    Handler purged_function;
    Handler missing_function;
    Handler native;
    // For a Function with its arguments in Process::x, when the reductions or its countdown have run out.
    Handler preempt;
    Handler turn_hot;

    // For an Instruction.
    Handler first_visit;
    /// Takes an ExitSite for `at`, and the first X registers as a function does.
    Handler leave_compiled_code;
    /// Deals with a Result other than ok from the native of `at`: its value is in a0, and the rest in a1.
    Handler native_outcome;

    /// Returns the value in the first X register.
    Code return_value;
    /// The return address at the bottom of every stack.
    Code end_of_process;
};

extern const EntryPoints entry_points;

/// The interpreter's own handler for `instruction`, whatever is installed there.
Handler choose_handler(const struct Instruction& instruction);

}  // namespace purlin::vm
