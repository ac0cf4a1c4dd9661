#pragma once

#include <cstdint>

namespace purlin::vm {

/// What an instruction does with the registers in one operand, or in its list.
enum class Role : uint8_t {
    unused,  // it has none there, though perhaps a number, a header or an address
    read,
    written,
    exchanged,
};

using Effects = uint16_t;

namespace effect {
/// It may go to its label.
inline constexpr Effects jumps = 1 << 0;
/// The next instruction never follows.
inline constexpr Effects ends = 1 << 1;
/// It raises an exception when it fails, unless it has a label to jump to.
inline constexpr Effects raises = 1 << 2;
inline constexpr Effects allocates = 1 << 3;
/// It reads `n` X registers as arguments. Only the first is live afterwards, and holds the result.
inline constexpr Effects calls = 1 << 4;
/// The process may sleep here, after which no X register is live.
inline constexpr Effects waits = 1 << 5;
/// It is its function's last, so the frame must be gone.
inline constexpr Effects leaves = 1 << 6 | ends;
inline constexpr Effects pushes_frame = 1 << 7;
inline constexpr Effects pops_frame = 1 << 8;
/// It always goes on to the next and calls nothing, so a run of such can share its tests for room.
inline constexpr Effects straight = 1 << 9;
/// Its meaning is the Native `d`.
inline constexpr Effects is_native = 1 << 10;
/// Its `n` holds OperandFacts.
inline constexpr Effects has_facts = 1 << 11;
/// The interpreter notes the types of its operands.
inline constexpr Effects notes_types = 1 << 12;
}  // namespace effect

/// What an arithmetic instruction computes with.
enum class Numbers : uint8_t {
    none,
    integers,
    floats,  // it takes integers too, but gives a float
    any,
};

/// All that the verifier, liveness and the tiers know of an instruction without asking which it is.
struct OpTraits {
    constexpr bool has(Effects wanted) const { return (effects & wanted) == wanted; }

    Role a = Role::unused;
    Role b = Role::unused;
    Role c = Role::unused;
    Effects effects = 0;
    Numbers numbers = Numbers::none;
    /// How many X registers it reads without naming them, after any arguments.
    uint8_t more_registers = 0;
    /// Roughly the size of its optimised code, which bounds inlining.
    uint8_t weight = 1;
};

}  // namespace purlin::vm
