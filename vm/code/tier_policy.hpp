#pragma once

#include "vm/code/module.hpp"

namespace purlin::vm {

/// Compiled code tracks the first 64 X registers, and the first 64 of those that the decoder adds.
inline constexpr size_t tracked_registers = 128;
constexpr size_t register_of_slot(size_t slot) {
    return slot < tracked_registers / 2 ? slot : slot - tracked_registers / 2 + bytecode_registers;
}

/// A place where optimised code leaves for the interpreter.
struct ExitSite {
    const Code* resume_at;
    const Instruction* blame;
    Function* root;
    uint8_t feedback;
    uint8_t generation;  // the root's `compilations` at the time
    std::array<uint64_t, 2> unboxed;
};

/// Hears from running code what decides a function's tier. Called from any scheduler.
class TierPolicy {
public:
    virtual ~TierPolicy() = default;

    /// Must replace the function's entries.
    virtual void on_first_call(Function& function) = 0;
    /// Its `calls_until_hot` has run out.
    virtual void on_hot(Function& function) = 0;
    virtual void on_failed_guard(const ExitSite& site) = 0;
};

}  // namespace purlin::vm
