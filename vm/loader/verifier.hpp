#pragma once

#include "vm/code/module.hpp"

namespace purlin::vm {

/// Where the compiler knows that a call or a built-in function fails, it lets unrelated code follow.
enum class DeadJumps : uint8_t {
    refuse,
    cut,  // a jump that follows one, and leads to nonsense, is made to raise an error
};

/// Checks that every path keeps its stack frame in order, and reads only X registers that it has set.
/// It does not check types, which the compiler's own validator has proved. Throws BadBeam.
void verify(const Body& body, uint32_t arity, DeadJumps dead_jumps);

}  // namespace purlin::vm
