#pragma once

#include <optional>

#include "vm/baseline/baseline.hpp"
#include "vm/baseline/x86/assembler.hpp"
#include "vm/codegen/offsets.hpp"

namespace purlin::vm::x86 {

// On this processor every load is an acquire and every store a release, so the code has no fences.

// Where preserve_none puts a Handler's parameters. The first four survive a call of a C++ function.
inline constexpr Register self = r12, stack_top = r13, heap_top = r14, reductions = r15, at = rdi,
                          registers = rsi;
inline constexpr Register argument_registers[] = {rsi, rdx, rcx, r8, r9, r11};

/// Writes one function's baseline code. Each family of instructions has its own file, write_*.cpp.
class Writer {
public:
    Writer(Function& function, Counting counting);
    const std::vector<uint8_t>& write();
    void install(const uint8_t* code) const;

private:
    struct Stub {
        Label label;
        const Instruction* instruction;
        Handler handler;  // null for whichever the instruction has at the time
    };

    // writer.cpp
    void write_entry();
    Place tally() const;
    void write_instruction();
    void write_stubs();
    Label label_of(const Instruction* instruction);
    Label failure() { return label_of(in_->target()); }
    /// Where the interpreter does the current instruction.
    Label slow_path();
    template <typename T>
    void move_address(Register to, T* pointer) {
        out_.move_immediate(to, reinterpret_cast<Word>(pointer));
    }
    void go_to_handler(Handler handler);

    static Place place_of(Operand operand);
    std::optional<int32_t> immediate(Operand operand) const;
    void load(Register to, Operand operand);
    void store(Place to, Operand from);
    void give(Register result);
    void compare(Register left, uint64_t word);
    /// Applies `operation` to `left` and an operand, by way of rcx if it must.
    void alu(Alu operation, Register left, Operand right);
    void require_tag(Register value, Word wanted, Label otherwise);
    void require_kind(Register value, Kind kind, Label otherwise);
    void require_smalls(Label otherwise);

    // write_data.cpp
    void write_frame();
    void write_construction();
    void write_division();
    bool has_left_small_integers() const;
    /// `compute` changes operand `a`, in rax, into the result.
    void write_on_smalls(FunctionRef<void()> compute);
    void write_checked(Alu operation);
    void write_product();
    void write_right_shift();
    void write_other_arithmetic();
    void write_element();
    void write_map_get();
    void write_map_put();
    void write_copy(Register object, size_t words, Label no_room);
    void write_update();

    // write_matching.cpp
    void write_match();
    void write_length_test();
    void write_fixed_field();

    // write_tests.cpp
    void write_type_test();
    void write_header_test();
    void write_comparison();
    void write_arity_test();
    void write_select();
    void write_search(std::span<const SelectTable::Case> cases);

    // write_calls.cpp
    void write_call();
    void write_fun_call();
    void call_function(Word function);
    void call_rax();
    void call_with_process();
    void push_return_address();
    void write_bif();
    void write_native_call();
    void write_peek();

    Function& function_;
    Counting counting_;
    std::span<const Instruction> instructions_;
    Assembler out_;
    std::vector<bool> is_included_;
    std::vector<std::optional<Label>> labels_;
    std::vector<Stub> stubs_;
    Label memory_entry_ = out_.new_label();
    Label preempt_ = out_.new_label();

    Label tally_full_ = out_.new_label();
    Label counted_ = out_.new_label();
    Label native_outcome_ = out_.new_label();
    const Instruction* in_ = nullptr;
};

}  // namespace purlin::vm::x86
