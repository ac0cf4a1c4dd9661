#include "vm/interpreter/entry_points.hpp"

#include <algorithm>

#include "vm/code/code_table.hpp"
#include "vm/code/map_profile.hpp"
#include "vm/code/tier_policy.hpp"
#include "vm/interpreter/calls.hpp"
#include "vm/interpreter/machine.hpp"
#include "vm/interpreter/rest.hpp"
#include "vm/loader/decoder.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/map.hpp"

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
    machine(self, sp, hp, reductions, at, self->x).store_state();
    come_to_rest(*self, *at, self->x, function_of(at).mfa.arity);
}

PURLIN_VM_CALL void turn_hot(PURLIN_HANDLER_PARAMETERS) {
    Machine m = machine(self, sp, hp, reductions, at, self->x);
    self->runtime().code().tiers->on_hot(function_of(at));
    PURLIN_ENTER(&function_of(at), m);
}

PURLIN_VM_CALL void interpret_from_memory(PURLIN_HANDLER_PARAMETERS) {
    Machine m = machine(self, sp, hp, reductions, at, registers_in(a0));
    if (reductions <= 0) [[unlikely]]
        PURLIN_GO(preempt, m);
    Function& function = function_of(at);
    if (const uint32_t countdown = function.calls_until_hot.load(std::memory_order_relaxed); countdown != 0) {
        if (countdown == 1) [[unlikely]]
            PURLIN_GO(turn_hot, m);
        function.calls_until_hot.store(countdown - 1, std::memory_order_relaxed);
    }
    --m.reductions;
    m.at = function.entry.load(std::memory_order_acquire);
    PURLIN_GO(m.at->handler(), m);
}

PURLIN_VM_CALL void interpret_function(PURLIN_HANDLER_PARAMETERS) {
    const Machine m = PURLIN_ENTERED();
    PURLIN_GO(interpret_from_memory, m);
}

PURLIN_VM_CALL void first_call(PURLIN_HANDLER_PARAMETERS) {
    const Machine m = PURLIN_ENTERED();
    m.store_state();
    body_of(self->runtime().code(), function_of(at));
    self->runtime().code().tiers->on_first_call(function_of(at));
    PURLIN_ENTER(&function_of(at), m);
}

PURLIN_VM_CALL void call_native(PURLIN_HANDLER_PARAMETERS) {
    Machine m = PURLIN_ENTERED();
    const auto& native = static_cast<const Native&>(*at);
    --m.reductions;
    m.store_state();
    self->resume_at = at;
    const Result result = native.call(*self, m.x);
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
    const Code* replacement = function_of(at).replacement;  // null if tracing has just been switched off
    [[clang::musttail]] return (replacement ? call_native : interpret_function)(
        self, sp, hp, reductions, replacement ? replacement : at, a0, a1, a2, a3, a4, a5);
}

PURLIN_VM_CALL void function_body(PURLIN_HANDLER_PARAMETERS) {
    Machine m = PURLIN_ENTERED();
    m.at = static_cast<const FunctionBody*>(at)->entry;
    PURLIN_GO(m.at->handler(), m);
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
    transfer(*self, call_missing(*self, link.mfa));
}

void note_map_shape(const Machine& m) {
    const Term map = m.place(MapProfile::map(*m.at));
    if (!map.is(Kind::flat_map)) return;
    const Tuple keys(map.as<FlatMap>().keys);
    MapProfile profile(keys.size());
    for (size_t i = 0; i < MapProfile::key_count(*m.at); ++i) {
        const Term* found = std::ranges::find(keys, m.place(MapProfile::key(*m.at, i)));
        if (found == keys.end()) return;
        profile.set_place(i, static_cast<size_t>(found - keys.begin()));
    }
    profile.keep(*m.at);
}

void visit(const Machine& m) {
    if (traits(m.at->op).has(effect::notes_types)) note_operand_types(m);
    if (m.at->op == Op::map_put && m.at->a.is(Operand::Kind::address)) note_map_shape(m);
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

void box_floats(Process& self, const ExitSite& site) {
    for (size_t half = 0; half < site.unboxed.size(); ++half) {
        for (uint64_t left = site.unboxed[half]; left != 0; left &= left - 1) {
            Term& word = self.x[register_of_slot(64 * half + static_cast<size_t>(std::countr_zero(left)))];
            word = self.heap().make_float(std::bit_cast<double>(word.raw()));
        }
    }
}

PURLIN_VM_CALL void leave_compiled_code(PURLIN_HANDLER_PARAMETERS) {
    Machine m = PURLIN_ENTERED();
    const auto& site = *reinterpret_cast<const ExitSite*>(at);
    m.at = static_cast<const Instruction*>(site.resume_at);
    if ((site.unboxed[0] | site.unboxed[1]) != 0) {
        m.store_state();
        box_floats(*self, site);
        m.load_state();
    }
    if (site.resume_at->type == Code::Type::function) PURLIN_GO(preempt, m);
    if (site.blame) {
        // If what it meets here explains nothing new, the short cut itself is at fault.
        if (site.blame == m.at) visit(m);
        if (site.blame->seen() == site.feedback) site.blame->note(seen::miss);
        self->runtime().code().tiers->on_failed_guard(site);
    }
    PURLIN_GO(m.at->handler(), m);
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

constinit const EntryPoints entry_points = {
    .first_call = first_call,
    .interpreted_function = interpret_function,
    .interpreted_from_memory = interpret_from_memory,
    .replaced_function = replaced_function,
    .function_body = function_body,
    .purged_function = purged_function,
    .missing_function = missing_function,
    .native = call_native,
    .preempt = preempt,
    .turn_hot = turn_hot,
    .first_visit = first_visit,
    .leave_compiled_code = leave_compiled_code,
    .native_outcome = handle_native_outcome,
    .return_value = {return_value, Code::Type::boundary},
    .end_of_process = {end_of_process, Code::Type::boundary},
};

}  // namespace purlin::vm
