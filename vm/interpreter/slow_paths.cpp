// The instructions, and the cases of instructions, that call C++ functions.

#include "vm/code/raising_natives.hpp"
#include "vm/interpreter/calls.hpp"
#include "vm/interpreter/machine.hpp"
#include "vm/interpreter/rest.hpp"
#include "vm/process/exceptions.hpp"
#include "vm/semantics/receive.hpp"
#include "vm/support/small_vector.hpp"
#include "vm/term/compare.hpp"
#include "vm/term/map.hpp"

namespace purlin::vm {
namespace {

using Arguments = SmallVector<Term>;

void gather_arguments(const Machine& m, Arguments& arguments) {
    m.at->for_each_source([&](Operand operand) { arguments.push_back(m.place(operand)); });
}

[[gnu::noinline]] Result call_with_list(Machine m) {
    Arguments arguments;
    gather_arguments(m, arguments);
    return m.at->native().function(*m.self, arguments.data());
}

void push_return_address(Process& self, const Instruction* instruction) {
    self.stack.reserve(1);
    self.stack.push(make_return_address(instruction));
}

const Callee& callee_of(Result tail_call) { return *reinterpret_cast<const Callee*>(tail_call.value.raw()); }

/// Pops the frame if the native call `at` is the last thing that its function does.
bool leave_if_tail(Process& self, const Instruction* at) {
    const Instruction* next = at + 2;
    const bool has_frame = next->op == Op::deallocate && next->n() == 0;
    if (next[has_frame ? 1 : 0].op != Op::return_) return false;
    if (has_frame) self.stack.top += next->a.index();
    return true;
}

/// Rests the process as if the native of `m.at` had been called as a function, and finishes that call.
[[gnu::noinline]] void finish_instruction(Machine m, Result result) {
    Process& self = *m.self;
    const Native& native = m.at->native();
    Arguments arguments;
    if (m.at->op != Op::call_native) {
        gather_arguments(m, arguments);
        push_return_address(self, m.at);
    } else if (m.at->note(seen::miss); result.status != Status::tail_call) {
        for (size_t i = 0; i < native.mfa.arity; ++i) arguments.push_back(m.x[i]);
        push_return_address(self, m.at + 1);
    } else if ((native.mfa.arity == 3 && blames_caller(callee_of(result))) || !leave_if_tail(self, m.at)) {
        push_return_address(self, m.at + 1);
    }
    come_to_rest(self, native, arguments.data(), arguments.size());
    finish_native(self, result);
}

Exception describe_failure(const Machine& m) {
    Heap& heap = m.self->heap();
    const Term value = m.at->a.is(OperandKind::none) ? atom::undefined : m.place(m.at->a);
    const auto tagged = [&](Term tag, Term detail) {
        return Exception{atom::error, heap.make_tuple(tag, detail)};
    };
    switch (static_cast<Failure>(m.at->n())) {
        case Failure::function_clause:
            return {atom::error, "function_clause"_atom, heap.make_list({m.x, m.at->function().mfa.arity})};
        case Failure::badmatch: return tagged("badmatch"_atom, value);
        case Failure::case_clause: return tagged("case_clause"_atom, value);
        case Failure::try_clause: return tagged("try_clause"_atom, value);
        case Failure::badrecord: return tagged("badrecord"_atom, value);
        case Failure::if_clause: return {atom::error, "if_clause"_atom};
        case Failure::reraise:
            return {.kind = kind_of_raw_trace(value), .reason = m.place(m.at->b), .trace = value};
        case Failure::not_implemented: {
            const Mfa mfa = m.at->function().mfa;
            return tagged("not_implemented"_atom,
                          heap.make_tuple(mfa.module, mfa.name, Term::small(mfa.arity)));
        }
        case Failure::damaged_code: break;
    }
    return tagged("damaged_code"_atom, value);
}

void raise_here(const Machine& m, const Exception& exception) {
    push_return_address(*m.self, m.at);
    unwind(*m.self, exception);
}

bool comparison_holds(const Machine& m) {
    const Term a = m.place(m.at->a);
    const Term b = m.place(m.at->b);
    note_operand_types(m);
    const Relation relation = relation_of(m.at->op);
    if (relation.is_exact) return exactly_equal(a, b) != relation.is_negated;
    const int order = compare(a, b);
    return (relation.is_order ? order < 0 : order == 0) != relation.is_negated;
}

/// Remembers where a flat map has the key, for the next time.
void update_key_hint(const Machine& m) {
    const Term map = m.place(m.at->b);
    if (!map.is(Kind::flat_map)) {
        m.at->note(seen::miss);
        return;
    }
    const Term key = m.place(m.at->a);
    const Tuple keys(map.as<FlatMap>().keys);
    for (size_t index = 0; index < keys.size(); ++index) {
        if (keys[index] == key)
            m.at->small_operand.store(static_cast<uint8_t>(index), std::memory_order_relaxed);
    }
}

/// The next instruction to run, or null if the process has come to rest.
const Instruction* wait_for_message(const Machine& m) {
    Process& self = *m.self;
    const semantics::Wait wait =
        m.at->op == Op::wait ? semantics::Wait::sleep : semantics::begin_wait(self, m.place(m.at->a));
    if (wait == semantics::Wait::timed_out) return m.at + 1;
    if (wait == semantics::Wait::bad_timeout) {
        self.mailbox.rewind();
        raise_here(m, {atom::error, "timeout_value"_atom});
        return nullptr;
    }
    // A receive with no clauses never looks at its messages, so they must not keep it awake.
    if (m.at->target()->op != Op::peek_message) self.mailbox.skip_all();
    if (wait == semantics::Wait::sleep) self.state.await_message();
    const bool keeps_timeout = m.at->target() == m.at && m.at->a == Operand::x(0);
    come_to_rest(self, *m.at->target(), m.x, keeps_timeout ? 1 : 0);
    return nullptr;
}

Result resolve_call(const Machine& m) {
    const uint8_t arity = m.at->n();
    if (m.at->op == Op::apply || m.at->op == Op::tail_apply)
        return call_by_name(*m.self, m.x[arity], m.x[arity + 1], arity);
    return call_fun(*m.self, m.place(m.at->a), arity);
}

}  // namespace

void note_operand_types(const Machine& m) {
    const auto type_of = [&](Operand operand) {
        return operand.is_term() ? seen::type_of(m.place(operand)) : 0;
    };
    m.at->note(static_cast<uint8_t>(type_of(m.at->a) | type_of(m.at->b) << seen::second_operand));
}

PURLIN_VM_CALL void make_room_and_retry(PURLIN_HANDLER_PARAMETERS) {
    Machine m = machine(self, sp, hp, reductions, at, self->x);
    m.store_state();
    if (m.at->op == Op::allocate)
        self->stack.reserve(m.at->a.index());
    else
        self->memory.make_room(m.at->heap_words());
    m.load_state();
    PURLIN_GO(m.at->handler(), m);
}

PURLIN_VM_CALL void interpret_comparison(PURLIN_HANDLER_PARAMETERS) {
    Machine m = machine(self, sp, hp, reductions, at, self->x);
    m.at = comparison_holds(m) ? m.at + 1 : m.at->target();
    PURLIN_GO(m.at->handler(), m);
}

PURLIN_VM_CALL void search_map(PURLIN_HANDLER_PARAMETERS) {
    const Machine m = machine(self, sp, hp, reductions, at, self->x);
    update_key_hint(m);
    PURLIN_GO(interpret_bif, m);
}

PURLIN_VM_CALL void interpret_wait(PURLIN_HANDLER_PARAMETERS) {
    Machine m = machine(self, sp, hp, reductions, at, self->x);
    m.store_state();
    m.at = wait_for_message(m);
    if (!m.at) return;
    m.load_state();
    PURLIN_GO(m.at->handler(), m);
}

PURLIN_VM_CALL void interpret_dynamic_call(PURLIN_HANDLER_PARAMETERS) {
    Machine m = machine(self, sp, hp, reductions, at, self->x);
    m.store_state();
    const Result result = resolve_call(m);
    if (!is_tail_call(m.at->op))
        push_return_address(*self, m.at + 1);
    else if (result.status == Status::raised ||
             (m.at->op == Op::tail_apply && blames_caller(callee_of(result))))
        push_return_address(*self, m.at);
    if (result.status == Status::raised) {
        transfer(*self, result);
        return;
    }
    m.load_state();
    PURLIN_ENTER(reinterpret_cast<const Callee*>(result.value.raw()), m);
}

PURLIN_VM_CALL void interpret_failure(PURLIN_HANDLER_PARAMETERS) {
    const Machine m = machine(self, sp, hp, reductions, at, self->x);
    m.store_state();
    raise_here(m, describe_failure(m));
}

PURLIN_VM_CALL void interpret_bif(PURLIN_HANDLER_PARAMETERS) {
    Machine m = machine(self, sp, hp, reductions, at, registers_in(a0));
    const Instruction& in = *m.at;
    m.store_state();
    Term* const arguments = m.x + first_argument_register;
    if (in.a.is_term()) arguments[0] = m.place(in.a);
    if (in.b.is_term()) arguments[1] = m.place(in.b);
    const Result result =
        in.b.is(OperandKind::list) ? call_with_list(m) : in.native().function(*self, arguments);
    m.load_state();
    if (is_arithmetic(in.op)) {
        note_operand_types(m);

        if (!result.is_ok() || result.value.is_bignum()) in.note(seen::miss);
    }
    if ((in.op == Op::byte_size || in.op == Op::bit_size) && arguments[0].is(Kind::match_state))
        in.note(seen::miss);
    if (result.is_ok()) [[likely]] {
        if (!in.c.is(OperandKind::none)) m.place(in.c) = result.value;
        ++m.at;
    } else if (in.has_label()) {
        m.at = in.target();
    } else {
        finish_instruction(m, result);
        return;
    }
    PURLIN_GO(m.at->handler(), m);
}

PURLIN_VM_CALL void interpret_native_call(PURLIN_HANDLER_PARAMETERS) {
    Machine m = machine(self, sp, hp, reductions - 1, at, registers_in(a0));
    m.store_state();
    self->resume_at = at;
    const Result result = m.at->native().call(*self, m.x);
    if (!result.is_ok()) [[unlikely]] {
        finish_instruction(m, result);
        return;
    }
    m.load_state();
    m.x[0] = result.value;
    m.at += 2;
    PURLIN_GO(m.at->handler(), m);
}

PURLIN_VM_CALL void handle_native_outcome(PURLIN_HANDLER_PARAMETERS) {
    const Machine m = machine(self, sp, hp, reductions, at, self->x);
    m.store_state();
    Result result(static_cast<Status>(static_cast<uint32_t>(a1.raw())), a0);
    result.cause_index = static_cast<uint32_t>(a1.raw() >> 32);
    finish_instruction(m, result);
}

PURLIN_VM_CALL void interpret_resume(PURLIN_HANDLER_PARAMETERS) {
    Machine m = machine(self, sp, hp, reductions, at, self->x);
    m.x[0] = a0;
    ++m.at;
    PURLIN_GO(m.at->handler(), m);
}

PURLIN_VM_CALL void interpret_peek(PURLIN_HANDLER_PARAMETERS) {
    Machine m = machine(self, sp, hp, reductions, at, self->x);
    if (self->mailbox.has_unseen()) {
        m.store_state();
        m.place(m.at->c) = self->mailbox.peek(self->heap());
        m.load_state();
        ++m.at;
    } else {
        m.at = m.at->target();
    }
    PURLIN_GO(m.at->handler(), m);
}

}  // namespace purlin::vm
