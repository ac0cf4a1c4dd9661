#pragma once

#include "vm/code/code.hpp"

namespace purlin::vm {

/// The handlers that new code starts with and that compiled code falls back on. The interpreter supplies
/// them.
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

/// Fills in all of `native` but its `function` and `data`.
inline void set_up_native(const EntryPoints& entry_points, Native& native, const Mfa& mfa) {
    native.type = Code::Type::native;
    native.mfa = mfa;
    native.set_handler(entry_points.native);
}

/// A native that no code can name, at which the VM puts a process. `shown` is what stack traces call it.
struct InternalNative : Native {
    InternalNative(const EntryPoints& entry_points, const Mfa& shown, NativeFunction work) {
        set_up_native(entry_points, *this, shown);
        set_function(work);
    }
};

}  // namespace purlin::vm
