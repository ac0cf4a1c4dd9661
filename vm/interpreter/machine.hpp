#pragma once

#include "vm/code/module.hpp"
#include "vm/process/process.hpp"
#include "vm/support/unseen_ordering.hpp"

// Inside the interpreter the X registers are all in memory, and a0 holds their address. The rest of a0 to a5
// matter only where a function is entered or returned to, as compiled code may be on the other side.
#define PURLIN_HANDLER_PARAMETERS                                                                    \
    Process *self, Term *sp, Term *hp, int64_t reductions, const Code *at, [[maybe_unused]] Term a0, \
        [[maybe_unused]] Term a1, [[maybe_unused]] Term a2, [[maybe_unused]] Term a3,                \
        [[maybe_unused]] Term a4, [[maybe_unused]] Term a5
/// Jumps to `handler` with the state of the Machine `m`. Macros, because only a statement can be a tail call.
#define PURLIN_GO_WITH(handler, m, first)                                                                   \
    [[clang::musttail]] return (handler)((m).self, (m).sp, (m).hp, (m).reductions, (m).at, first, unused(), \
                                         unused(), unused(), unused(), unused())
#define PURLIN_GO(handler, m) PURLIN_GO_WITH(handler, m, Term::from_raw(reinterpret_cast<Word>((m).x)))
#define PURLIN_ENTER(callee, m)                                                                          \
    [[clang::musttail]] return (callee)->memory_entry.load(std::memory_order_acquire)(                   \
        (m).self, (m).sp, (m).hp, (m).reductions, callee, Term::from_raw(reinterpret_cast<Word>((m).x)), \
        unused(), unused(), unused(), unused(), unused())

namespace purlin::vm {

/// Whatever a register happens to hold, at no cost.
[[gnu::always_inline]] inline Term unused() {
    Word word;
    asm volatile("" : "=r"(word));
    return Term::from_raw(word);
}

using OperandKind = Operand::Kind;
/// As a template argument: an operand whose kind is found at run time.
inline constexpr OperandKind any_kind = OperandKind::none;

/// A handler's arguments, under names. It only ever lives in machine registers.
struct Machine {
    Process* self;
    Term* sp;
    Term* hp;
    int64_t reductions;
    const Instruction* at;
    Term* x;
    const Callee* callee = nullptr;

    template <OperandKind Known = any_kind>
    [[gnu::always_inline]] Term& place(Operand operand) const {
        const auto base = [&](OperandKind kind) {
            if (kind == OperandKind::x) return reinterpret_cast<char*>(x);
            return kind == OperandKind::y ? reinterpret_cast<char*>(sp)
                                          : reinterpret_cast<char*>(const_cast<Instruction*>(at));
        };
        if constexpr (Known == any_kind)
            return reinterpret_cast<Term*>(base(operand.kind()))[operand.index()];
        else
            return *reinterpret_cast<Term*>(base(Known) + operand.offset<Known>());
    }
    bool has_room(size_t words) const {
        return reinterpret_cast<Word>(hp) + words * sizeof(Term) <=
               reinterpret_cast<Word>(self->memory.limit);
    }

    /// Before and after C++ code that may allocate or charge reductions.
    void store_state() const {
        self->stack.top = sp;
        self->memory.top = hp;
        self->memory.budget.left = reductions;
    }
    void load_state() {
        sp = self->stack.top;
        hp = self->memory.top;
        reductions = self->memory.budget.left;
    }
};

[[gnu::always_inline]] inline Machine machine(Process* self, Term* sp, Term* hp, int64_t reductions,
                                              const Code* at, Term* x) {
    note_reached(at);
    return {self, sp, hp, reductions, static_cast<const Instruction*>(at), x};
}
inline Term* registers_in(Term a0) { return reinterpret_cast<Term*>(a0.raw()); }

// The handlers that the quick ones fall back on, or compare with.
PURLIN_VM_CALL void make_room_and_retry(PURLIN_HANDLER_PARAMETERS);
PURLIN_VM_CALL void search_map(PURLIN_HANDLER_PARAMETERS);
PURLIN_VM_CALL void interpret_comparison(PURLIN_HANDLER_PARAMETERS);
PURLIN_VM_CALL void interpret_wait(PURLIN_HANDLER_PARAMETERS);
PURLIN_VM_CALL void interpret_dynamic_call(PURLIN_HANDLER_PARAMETERS);
PURLIN_VM_CALL void interpret_failure(PURLIN_HANDLER_PARAMETERS);
PURLIN_VM_CALL void interpret_bif(PURLIN_HANDLER_PARAMETERS);
PURLIN_VM_CALL void interpret_native_call(PURLIN_HANDLER_PARAMETERS);
PURLIN_VM_CALL void interpret_resume(PURLIN_HANDLER_PARAMETERS);
PURLIN_VM_CALL void interpret_peek(PURLIN_HANDLER_PARAMETERS);
PURLIN_VM_CALL void handle_native_outcome(PURLIN_HANDLER_PARAMETERS);

/// Gives `second` and the instruction before it one handler, if there is one for such a pair.
void fuse_with_previous(const Instruction& second);
void note_operand_types(const Machine& m);

}  // namespace purlin::vm
