#pragma once

#include <atomic>

#include "vm/code/result.hpp"

#define PURLIN_VM_CALL __attribute__((preserve_none))

namespace purlin::vm {

struct Code;
struct Module;

/// How many arguments travel in machine registers. The others stay in Process::x.
inline constexpr size_t register_arguments = 6;

/// The one calling convention of the interpreter and of compiled code. Every transfer of control is a tail
/// call to a Handler, with `at` the Code that owns it; a handler returns only to leave the process at rest.
/// A function gets its first arguments in `a0` to `a5`, and a return address its value in `a0`.
using Handler = void(PURLIN_VM_CALL*)(Process* self, Term* stack_top, Term* heap_top, int64_t reductions,
                                      const Code* at, Term a0, Term a1, Term a2, Term a3, Term a4, Term a5);

/// A place that control can go to: a function or an instruction. Swapping the handler changes its tier.
struct Code {
    Handler handler() const { return current_handler.load(std::memory_order_acquire); }
    void set_handler(Handler handler) const { current_handler.store(handler, std::memory_order_release); }

    mutable std::atomic<Handler> current_handler = nullptr;
    enum class Type : uint8_t {
        instruction,
        function,
        native,
        body,
        missing,
        boundary
    } type = Type::instruction;
};

struct Mfa {
    Term module = Term::none();
    Term name = Term::none();
    uint32_t arity = 0;

    bool operator==(const Mfa&) const = default;
};

/// Loads the argument registers from Process::x, and goes on to the handler of `at`.
PURLIN_VM_CALL void load_arguments(Process* self, Term* stack_top, Term* heap_top, int64_t reductions,
                                   const Code* at, Term a0, Term a1, Term a2, Term a3, Term a4, Term a5);

/// While invariants are checked, the handler of every instruction that has been discarded.
PURLIN_VM_CALL void poisoned_code(Process* self, Term* stack_top, Term* heap_top, int64_t reductions,
                                  const Code* at, Term a0, Term a1, Term a2, Term a3, Term a4, Term a5);

struct Callee : Code {
    void set_entries(Handler from_registers, Handler from_memory = load_arguments) {
        set_handler(from_registers);
        memory_entry.store(from_memory, std::memory_order_release);
    }

    Mfa mfa;
    /// For a caller that has the arguments in Process::x, and the address of that in `a0`.
    std::atomic<Handler> memory_entry = load_arguments;
};

/// A function written in C++. One with no module stands for an instruction, and gets no stack frame.
struct Native : Callee {
    void set_function(NativeFunction to) { on_call = function = to; }
    Result call(Process& self, const Term* arguments) const {
        return on_call.load(std::memory_order_acquire)(self, arguments);
    }

    NativeFunction function = nullptr;
    /// What a call runs, though not a guard or an operator: `function`, unless tracing has come between.
    std::atomic<NativeFunction> on_call = nullptr;
    void* data = nullptr;                // for these, which find it through running_native
    const Module* freed_with = nullptr;  // if any
};

/// Ends a native by calling `callee` with the arguments that it has put in Process::x.
inline Result tail_call_to(const Callee& callee) {
    return {Status::tail_call, Term::from_raw(reinterpret_cast<Word>(&callee))};
}

// The layout of Process::x. Past the 1024 registers that bytecode names lie those that the decoder adds.
inline constexpr uint32_t bytecode_registers = 1024;
inline constexpr uint32_t scratch_register = bytecode_registers;
inline constexpr uint32_t built_binary_register = scratch_register + 1;
inline constexpr uint32_t built_position_register = scratch_register + 2;
inline constexpr uint32_t first_float_register = scratch_register + 3;
/// Where compiled code lays out the arguments of an instruction's native.
inline constexpr uint32_t first_argument_register = first_float_register + bytecode_registers;
inline constexpr uint32_t argument_registers = 128;
/// Bytes in which baseline code counts calls.
inline constexpr uint32_t first_tally_register = first_argument_register + argument_registers;
inline constexpr uint32_t call_tallies = 4096;
inline constexpr uint32_t register_count = first_tally_register + call_tallies / sizeof(Term);
inline constexpr uint32_t max_arity = 255;

}  // namespace purlin::vm
