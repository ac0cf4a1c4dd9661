#pragma once

#include <string>
#include <vector>

#include "vm/code/tier_policy.hpp"

namespace purlin::vm {

/// The VM's own functions that compiled code calls.
enum class HostCall : uint8_t {
    leave_compiled_code,
    native_outcome,
    compare,
    deep_equal,
    peek_message,
    copy_bytes,
    find_callee
};

/// A word that compiled code needs and that differs from run to run, named so that any run can find it.
struct Symbol {
    enum class Kind : uint8_t {
        host,   // the HostCall `detail`
        exits,  // the unit's first ExitSite
        function,
        instruction,
        pool_word,        // the word `detail` words after the instruction
        native_function,  // of the instruction; for a call, the address of Native::on_call
    };

    Kind kind;
    uint16_t function = 0;  // an index into Unit::functions
    uint32_t instruction = 0;
    uint32_t detail = 0;

    auto operator<=>(const Symbol&) const = default;
};

/// A way from compiled code back to the interpreter.
struct Exit {
    static constexpr uint32_t nobody = UINT32_MAX;

    uint32_t function;
    uint32_t instruction;             // 0 to preempt the function at its entry
    uint32_t blame;                   // the instruction whose feedback has turned out wrong, or nobody
    uint32_t feedback;                // what that feedback was
    std::array<uint64_t, 2> unboxed;  // the tracked registers that hold the bits of a double
};

/// A function compiled with the functions that it inlines. It holds no address, so it can be cached.
struct Unit {
    std::vector<Function*> functions;  // the root first
    std::vector<Symbol> symbols;
    std::vector<Exit> exits;
    std::vector<uint32_t> entries;  // instructions of the root, or 0 for the function itself
    /// Inlined functions whose own code still runs, because they loop or call.
    std::vector<uint32_t> also_hot;
    std::string program;  // for the compiler, until there is an image; see jit/program.hpp
    std::string image;
};

}  // namespace purlin::vm
