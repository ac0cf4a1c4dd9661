// Calls of Erlang and of C++ functions.

#include "vm/baseline/x86/writer.hpp"
#include "vm/codegen/host_calls.hpp"

namespace purlin::vm::x86 {

void Writer::push_return_address() {
    if (is_tail_call(in_->op)) return;
    out_.move_immediate(rax, make_return_address(in_ + 1).raw());
    out_.store({stack_top, -offset::word}, rax);
    out_.alu_immediate(Alu::subtract, stack_top, offset::word);
}

void Writer::write_call() {
    if (in_->op == Op::resume) {
        out_.move(rax, argument_registers[0]);
        out_.move(registers, {self, offset::registers});
        out_.store(place_of(Operand::x(0)), rax);
    } else if (in_->op == Op::return_) {
        out_.move(at, {stack_top, 0});
        out_.alu_immediate(Alu::add, stack_top, offset::word);
        out_.alu_immediate(Alu::subtract, at, tag::continuation);
        load(argument_registers[0], Operand::x(0));
        out_.jump_through({at, 0});
    } else {
        push_return_address();
        load(at, in_->a);
        if (in_->op == Op::call_export || in_->op == Op::tail_call_export)
            out_.move(at, {at, offset::export_target});
        out_.jump_through({at, offset::memory_entry});
    }
}

void Writer::write_fun_call() {
    load(rcx, in_->a);
    require_kind(rcx, Kind::fun, slow_path());
    out_.move(rdx, {rcx, offset::field(0)});
    if (const Word profile = in_->call_profile(); profile != Instruction::many_targets) {
        // The interpreter notes any other fun, and then every fun is welcome.
        const Label is_noted = out_.new_label();
        compare(rdx, profile);
        out_.jump_if(equal, is_noted);
        move_address(rax, &in_->call_profile());
        out_.alu_immediate(Alu::compare, {rax, 0}, Instruction::many_targets);
        out_.jump_if(not_equal, slow_path());
        out_.bind(is_noted);
    }
    out_.alu_immediate(Alu::compare, {rdx, offset::fun_arity}, in_->n(), Width::half);
    out_.jump_if(not_equal, slow_path());
    out_.move(at, {rdx, offset::fun_target});
    compare(at, 0);
    out_.jump_if(equal, slow_path());

    const Label copy = out_.new_label();
    const Label copied = out_.new_label();
    out_.move(rdx, {rdx, offset::fun_captured_count}, Width::half);
    out_.address(r8, place_of(Operand::x(in_->n())));
    out_.bind(copy);
    out_.alu_immediate(Alu::subtract, rdx, 1);
    out_.jump_if(below, copied);
    out_.move(rax, {rcx, offset::field(1)});
    out_.store({r8, 0}, rax);
    for (const Register cursor : {rcx, r8}) out_.alu_immediate(Alu::add, cursor, offset::word);
    out_.jump(copy);
    out_.bind(copied);
    push_return_address();
    out_.jump_through({at, offset::memory_entry});
}

void Writer::call_function(Word function) {
    out_.move_immediate(rax, function);
    call_rax();
}

void Writer::call_rax() {
    out_.call_rax();
    out_.move(registers, {self, offset::registers});
}

/// The function is in rax, and its second argument already in place.
void Writer::call_with_process() {
    out_.store({self, offset::heap_top}, heap_top);
    out_.store({self, offset::reductions}, reductions);
    out_.move(rdi, self);
    call_rax();
    out_.move(heap_top, {self, offset::heap_top});
    out_.move(reductions, {self, offset::reductions});
}

/// The native of an instruction changes nothing when it fails, so the interpreter can call it again to raise.
void Writer::write_bif() {
    if (in_->b.is(Operand::Kind::list) && in_->list(in_->b).size() > vm::argument_registers) {
        out_.jump(slow_path());
        return;
    }
    size_t next = first_argument_register;
    in_->for_each_source([&](Operand operand) { store(place_of(Operand::x(next++)), operand); });
    out_.address(rsi, place_of(Operand::x(first_argument_register)));
    out_.move_immediate(rax, reinterpret_cast<Word>(in_->native().function));
    call_with_process();
    out_.alu_immediate(Alu::compare, rdx, static_cast<int32_t>(Status::ok), Width::half);
    out_.jump_if(not_equal, in_->has_label() ? failure() : slow_path());
    give(rax);
}

void Writer::write_native_call() {
    move_address(rbx, in_);
    out_.store({self, offset::resume_at}, rbx);
    out_.store({self, offset::stack_top}, stack_top);
    out_.alu_immediate(Alu::subtract, reductions, 1);
    move_address(rax, &in_->native().on_call);
    out_.move(rax, {rax, 0});
    call_with_process();
    out_.alu_immediate(Alu::compare, rdx, static_cast<int32_t>(Status::ok), Width::half);
    out_.jump_if(not_equal, native_outcome_);
    out_.store(place_of(Operand::x(0)), rax);
    out_.jump(label_of(in_ + 2));
}

void Writer::write_peek() {
    out_.move_immediate(rax, address_of(HostCall::peek_message));
    call_with_process();
    compare(rax, Term::none().raw());
    out_.jump_if(equal, failure());
    give(rax);
}

}  // namespace purlin::vm::x86
