#pragma once

#include <string>

#include "vm/code/module.hpp"

namespace purlin::vm {

class CodeSpace;

/// Exact counting writes to the function at each call, for which cores that share it must wait on each other.
/// Rough counting goes through the thread's own tallies.
enum class Counting : uint8_t { rough, exact };

/// Writes machine code for the instructions of `function` that have run, in a few microseconds, and makes it
/// their handlers. The code keeps the interpreter's state, so either can go on where the other stops, and
/// all that is rare is left to the interpreter. Returns the code; none if this processor has no
/// baseline tier, or the space is full.
std::span<const uint8_t> install_baseline_code(Function& function, CodeSpace& space, Counting counting);

/// Bytes that differ between any two processors of which one may not run what was compiled for the other.
std::string processor_features();

}  // namespace purlin::vm
