#include "vm/interpreter/entry_points.hpp"

#include "vm/code/code_table.hpp"
#include "vm/interpreter/machine.hpp"
#include "vm/interpreter/rest.hpp"
#include "vm/runtime.hpp"
#include "vm/semantics/calls.hpp"
#include "vm/tiering/tiering.hpp"

/// The Machine of a function that has just been entered, with its arguments in the X registers.
#define PURLIN_ENTERED() entered(machine(self, sp, hp, reductions, at, self->x), {a0, a1, a2, a3, a4, a5})

namespace purlin::vm {
namespace {

[[gnu::always_inline]] inline Machine entered(Machine m, std::array<Term, register_arguments> arguments) {
#pragma clang loop unroll(full)
    for (size_t i = 0; i < register_arguments; ++i) m.x[i] = arguments[i];
    return m;
}

Function& function_of(const Code* at) { return const_cast<Function&>(static_cast<const Function&>(*at)); }

PURLIN_VM_CALL void preempt(PURLIN_HANDLER_PARAMETERS) {
    const Machine m = PURLIN_ENTERED();
    m.store_state();
    come_to_rest(*self, *at, m.x, function_of(at).mfa.arity);
}

PURLIN_VM_CALL void first_call(PURLIN_HANDLER_PARAMETERS) {
    const Machine m = PURLIN_ENTERED();
    m.store_state();
    self->runtime().code().body_of(function_of(at));
    self->runtime().tiering().on_first_call(function_of(at));
    PURLIN_ENTER(at, m);
}

PURLIN_VM_CALL void call_native(PURLIN_HANDLER_PARAMETERS) {
    Machine m = PURLIN_ENTERED();
    const auto& native = static_cast<const Native&>(*at);
    --m.reductions;
    m.store_state();
    self->resume_at = at;
    const Result result = native.function(*self, m.x);
    if (result.status == Status::tail_call) {
        transfer(*self, result);
    } else if (!result.is_ok()) {
        come_to_rest(*self, native, m.x, native.mfa.arity);
        finish_native(*self, result);
    } else {
        m.load_state();
        m.at = return_target(*m.sp++);
        PURLIN_GO_WITH(m.at->handler(), m, result.value);
    }
}

PURLIN_VM_CALL void replaced_function(PURLIN_HANDLER_PARAMETERS) {
    [[clang::musttail]] return call_native(self, sp, hp, reductions, function_of(at).replacement, a0, a1, a2,
                                           a3, a4, a5);
}

PURLIN_VM_CALL void purged_function(PURLIN_HANDLER_PARAMETERS) {
    PURLIN_ENTERED().store_state();
    come_to_rest(*self, entry_points.end_of_process, nullptr, 0);
    self->doom(atom::killed);
}

PURLIN_VM_CALL void missing_function(PURLIN_HANDLER_PARAMETERS) {
    const Machine m = PURLIN_ENTERED();
    const auto& link = static_cast<const Export&>(*at);
    if (const Callee* target = link.target(); target != at) PURLIN_ENTER(target, m);
    m.store_state();
    transfer(*self, semantics::call_missing(*self, link.mfa));
}

bool has_typed_operands(Op op) { return is_arithmetic(op) || is_comparison(op); }

void visit(const Machine& m) {
    if (has_typed_operands(m.at->op)) note_operand_types(m);
    m.at->note(seen::visited);
    // The JIT may have put its own handler here meanwhile.
    Handler expected = entry_points.first_visit;
    if (m.at->current_handler.compare_exchange_strong(expected, choose_handler(*m.at)))
        fuse_with_previous(*m.at);
}

PURLIN_VM_CALL void first_visit(PURLIN_HANDLER_PARAMETERS) {
    const Machine m = machine(self, sp, hp, reductions, at, self->x);
    visit(m);
    PURLIN_GO_WITH(at->handler(), m, a0);
}

PURLIN_VM_CALL void interpret(PURLIN_HANDLER_PARAMETERS) {
    const Machine m = machine(self, sp, hp, reductions, at, self->x);
    // The handler of a peek may be the compiled code that has just given up on it.
    PURLIN_GO(m.at->op == Op::peek_message ? interpret_peek : at->handler(), m);
}

/// The function whose compiled code gave up is in a0.
PURLIN_VM_CALL void deoptimise(PURLIN_HANDLER_PARAMETERS) {
    const Machine m = machine(self, sp, hp, reductions, at, self->x);
    visit(m);
    self->runtime().tiering().on_failed_guard(*reinterpret_cast<Function*>(a0.raw()), *m.at);
    PURLIN_GO(interpret, m);
}

PURLIN_VM_CALL void return_value(PURLIN_HANDLER_PARAMETERS) {
    Machine m = machine(self, sp, hp, reductions, at, self->x);
    m.at = return_target(*m.sp++);
    PURLIN_GO_WITH(m.at->handler(), m, a0);
}

PURLIN_VM_CALL void end_of_process(PURLIN_HANDLER_PARAMETERS) {
    machine(self, sp, hp, reductions, at, self->x).store_state();
    self->resume_at = at;
    self->doom(atom::normal);
}

}  // namespace

PURLIN_VM_CALL void interpret_function(PURLIN_HANDLER_PARAMETERS) {
    if (reductions <= 0) [[unlikely]]
        [[clang::musttail]] return preempt(self, sp, hp, reductions, at, a0, a1, a2, a3, a4, a5);
    Machine m = PURLIN_ENTERED();
    Function& function = function_of(at);
    if (const uint32_t countdown = function.calls_until_hot.load(std::memory_order_relaxed); countdown != 0) {
        function.calls_until_hot.store(countdown - 1, std::memory_order_relaxed);
        if (countdown == 1) [[unlikely]]
            self->runtime().tiering().on_hot(function);
    }
    --m.reductions;
    m.at = function.entry.load(std::memory_order_relaxed);
    PURLIN_GO(m.at->handler(), m);
}

constinit const EntryPoints entry_points = {
    .first_call = first_call,
    .interpreted_function = interpret_function,
    .replaced_function = replaced_function,
    .purged_function = purged_function,
    .missing_function = missing_function,
    .native = call_native,
    .preempt = preempt,
    .first_visit = first_visit,
    .interpret = interpret,
    .deoptimise = deoptimise,
    .native_outcome = handle_native_outcome,
    .return_value = {return_value, Code::Type::boundary},
    .end_of_process = {end_of_process, Code::Type::boundary},
};

}  // namespace purlin::vm
