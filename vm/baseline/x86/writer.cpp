#include "vm/baseline/x86/writer.hpp"

#include <algorithm>

#include "vm/interpreter/entry_points.hpp"

namespace purlin::vm::x86 {

Writer::Writer(Function& function, Counting counting)
    : function_(function),
      counting_(counting),
      instructions_(function.body()->instructions),
      is_included_(instructions_.size()),
      labels_(instructions_.size()) {
    // What must follow an instruction that has run is included too, such as the rest of a call in progress.
    bool follows = false;
    for (size_t i = 0; i < instructions_.size(); ++i) {
        const Instruction& in = instructions_[i];
        is_included_[i] = in.op != Op::fail && (follows || (in.seen() & seen::visited) != 0);
        follows = is_included_[i] && falls_through(in.op) && !in.has_label();
    }
}

const std::vector<uint8_t>& Writer::write() {
    write_entry();
    const Instruction* expected = function_.body()->entry;
    for (size_t i = 0; i < instructions_.size(); ++i) {
        if (!is_included_[i]) continue;
        in_ = &instructions_[i];
        if (expected && expected != in_) out_.jump(label_of(expected));
        out_.bind(label_of(in_));
        write_instruction();
        const bool goes_on = falls_through(in_->op) && !is_call(in_->op);
        expected = goes_on ? in_ + 1 : nullptr;
    }
    if (expected) out_.jump(label_of(expected));
    write_stubs();
    return out_.finish();
}

void Writer::install(const uint8_t* code) const {
    const auto handler_at = [&](uint32_t place) {
        return reinterpret_cast<Handler>(reinterpret_cast<Word>(code + place));
    };
    for (size_t i = 0; i < instructions_.size(); ++i) {
        if (const std::optional<Label>& label = labels_[i]; label && is_included_[i])
            instructions_[i].set_handler(handler_at(out_.place_of(*label)));
    }
    function_.set_entries(handler_at(0), handler_at(out_.place_of(memory_entry_)));
}

/// Functions may share one. Each is then charged in proportion to its calls, since the period is odd.
Place Writer::tally() const {
    const Word hash = reinterpret_cast<Word>(&function_) * SelectTable::multiplier >> 32;
    return {registers, static_cast<int32_t>(first_tally_register * sizeof(Term) + hash % call_tallies)};
}

void Writer::write_entry() {
    out_.move(rax, {self, offset::registers});
    for (size_t i = 0; i < std::min<size_t>(function_.mfa.arity, register_arguments); ++i)
        out_.store({rax, static_cast<int32_t>(i) * offset::word}, argument_registers[i]);
    out_.move(registers, rax);
    out_.bind(memory_entry_);
    if (counting_ == Counting::rough) {
        out_.alu_immediate(Alu::add, tally(), 1, Width::byte);
        out_.jump_if(equal, tally_full_);
    } else {
        out_.jump(tally_full_);
    }
    out_.bind(counted_);
    out_.alu_immediate(Alu::subtract, reductions, 1);
    out_.jump_if(less, preempt_);
}

void Writer::write_instruction() {
    switch (in_->op) {
        case Op::move: store(place_of(in_->c), in_->a); break;
        case Op::swap:
            load(rax, in_->a);
            load(rcx, in_->c);
            out_.store(place_of(in_->a), rcx);
            give(rax);
            break;
        case Op::get_list:
            load(rax, in_->a);
            out_.move(rcx, {rax, offset::head});
            out_.move(rax, {rax, offset::tail});
            out_.store(place_of(in_->b), rcx);
            give(rax);
            break;
        case Op::get_field:
            load(rax, in_->a);
            out_.move(rax, {rax, offset::of_operand(in_->b)});
            give(rax);
            break;
        case Op::set_field:
            load(rcx, in_->a);
            store({rcx, offset::of_operand(in_->d)}, in_->b);
            break;
        case Op::self:
            out_.move(rax, {self, offset::pid});
            give(rax);
            break;
        case Op::kill:
        case Op::allocate:
        case Op::deallocate: write_frame(); break;
        case Op::put_list:
        case Op::put_object: write_construction(); break;
        case Op::is_type: write_type_test(); break;
        case Op::has_header:
        case Op::is_tagged_tuple: write_header_test(); break;
        case Op::select_value:
        case Op::select_header: write_select(); break;
        case Op::jump: out_.jump(failure()); break;
        case Op::call:
        case Op::tail_call:
        case Op::call_export:
        case Op::tail_call_export:
        case Op::resume:
        case Op::return_: write_call(); break;
        case Op::call_fun:
        case Op::tail_call_fun: write_fun_call(); break;
        case Op::call_native: write_native_call(); break;
        case Op::peek_message: write_peek(); break;
        case Op::element: write_element(); break;
        case Op::map_get: write_map_get(); break;
        case Op::map_put: write_map_put(); break;
        case Op::has_arity: write_arity_test(); break;
        case Op::update_tuple: write_update(); break;
        case Op::start_match:
        case Op::get_position:
        case Op::set_position: write_match(); break;
        case Op::match_size:
        case Op::match_ensure:
        case Op::match_skip: write_length_test(); break;
        case Op::match_integer:
        case Op::match_literal: write_fixed_field(); break;
        case Op::is_less:
        case Op::is_not_less:
        case Op::is_equal:
        case Op::is_not_equal:
        case Op::is_exact:
        case Op::is_not_exact: write_comparison(); break;
        case Op::add: write_on_smalls([&] { write_checked(Alu::add); }); break;
        case Op::subtract: write_on_smalls([&] { write_checked(Alu::subtract); }); break;
        case Op::multiply: write_on_smalls([&] { write_product(); }); break;
        case Op::bit_and: write_on_smalls([&] { alu(Alu::bit_and, rax, in_->b); }); break;
        case Op::bit_or: write_on_smalls([&] { alu(Alu::bit_or, rax, in_->b); }); break;
        case Op::bit_xor: write_on_smalls([&] { alu(Alu::bit_xor, rax, in_->b); }); break;
        case Op::shift_right: write_right_shift(); break;
        case Op::int_divide:
        case Op::remainder: write_division(); break;
        case Op::divide:
        case Op::shift_left:
        case Op::bit_not:
        case Op::negate:
        case Op::abs:
        case Op::to_float:
        case Op::square_root: write_other_arithmetic(); break;
        case Op::bif:
        case Op::boolean_and:
        case Op::boolean_or:
        case Op::boolean_not:
        case Op::set_element:
        case Op::head:
        case Op::tail:
        case Op::tuple_size:
        case Op::byte_size:
        case Op::bit_size:
        case Op::match_segment:
        case Op::match_utf8:
        case Op::match_tail:
        case Op::build_binary: write_bif(); break;
        case Op::function_start:
        case Op::apply:
        case Op::tail_apply:
        case Op::fail:
        case Op::wait:
        case Op::wait_timeout: out_.jump(slow_path()); break;
    }
}

void Writer::go_to_handler(Handler handler) {
    out_.move_immediate(rax, reinterpret_cast<Word>(handler));
    out_.jump_through(rax);
}

void Writer::write_stubs() {
    for (const Stub& stub : stubs_) {
        out_.bind(stub.label);
        move_address(at, stub.instruction);
        if (stub.handler)
            go_to_handler(stub.handler);
        else
            out_.jump_through({at, 0});
    }
    out_.bind(preempt_);
    out_.alu_immediate(Alu::add, reductions, 1);
    go_to_handler(entry_points.preempt);
    out_.bind(tally_full_);
    constexpr int32_t period = 255;
    if (counting_ == Counting::rough) out_.alu_immediate(Alu::add, tally(), 1, Width::byte);
    out_.alu_immediate(Alu::subtract, {at, offset::calls_until_hot},
                       counting_ == Counting::rough ? period : 1, Width::half);
    out_.jump_if(greater, counted_);  // it can step past 0
    go_to_handler(entry_points.turn_hot);
    out_.bind(native_outcome_);
    out_.move(at, rbx);
    out_.move(argument_registers[0], rax);
    go_to_handler(entry_points.native_outcome);
}

Label Writer::label_of(const Instruction* instruction) {
    const size_t index = function_.body()->index_of(instruction);
    std::optional<Label>& label = labels_[index];
    if (label) return *label;
    label = out_.new_label();
    if (!is_included_[index]) stubs_.push_back({*label, instruction, nullptr});
    return *label;
}

Label Writer::slow_path() {
    if (stubs_.empty() || stubs_.back().instruction != in_ || !stubs_.back().handler)
        stubs_.push_back({out_.new_label(), in_, choose_handler(*in_)});
    return stubs_.back().label;
}

Place Writer::place_of(Operand operand) {
    return {operand.is(Operand::Kind::x) ? registers : stack_top,
            static_cast<int32_t>(operand.index()) * offset::word};
}

namespace {

/// Of a constant or an address.
Word pool_word(const Instruction* in, Operand operand) {
    return reinterpret_cast<const Word*>(in)[operand.index()];
}

}  // namespace

std::optional<int32_t> Writer::immediate(Operand operand) const {
    if (!operand.is_pooled() || !fits_32_bits(pool_word(in_, operand))) return std::nullopt;
    return static_cast<int32_t>(pool_word(in_, operand));
}

void Writer::load(Register to, Operand operand) {
    if (operand.is_pooled())
        out_.move_immediate(to, pool_word(in_, operand));
    else
        out_.move(to, place_of(operand));
}

void Writer::store(Place to, Operand from) {
    if (const std::optional<int32_t> value = immediate(from)) {
        out_.store_immediate(to, *value);
        return;
    }
    load(rax, from);
    out_.store(to, rax);
}

void Writer::give(Register result) {
    if (!in_->c.is(Operand::Kind::none)) out_.store(place_of(in_->c), result);
}

void Writer::compare(Register left, uint64_t word) {
    if (fits_32_bits(word)) {
        out_.alu_immediate(Alu::compare, left, static_cast<int32_t>(word));
        return;
    }
    out_.move_immediate(r8, word);
    out_.alu(Alu::compare, left, r8);
}

void Writer::alu(Alu operation, Register left, Operand right) {
    if (const std::optional<int32_t> value = immediate(right)) {
        out_.alu_immediate(operation, left, *value);
    } else if (right.is_pooled()) {
        load(rcx, right);
        out_.alu(operation, left, rcx);
    } else {
        out_.alu(operation, left, place_of(right));
    }
}

void Writer::require_tag(Register value, Word wanted, Label otherwise) {
    if (wanted != 0) out_.address(rdx, {value, -static_cast<int32_t>(wanted)});
    out_.test_byte(wanted != 0 ? rdx : value, tag::mask);
    out_.jump_if(not_equal, otherwise);
}

void Writer::require_kind(Register value, Kind kind, Label otherwise) {
    require_tag(value, tag::boxed, otherwise);
    out_.alu_immediate(Alu::compare, {value, offset::header}, static_cast<int32_t>(make_header(kind, 0)),
                       Width::byte);
    out_.jump_if(not_equal, otherwise);
}

/// Of operand `a`, which is in rax, and operand `b`.
void Writer::require_smalls(Label otherwise) {
    const OperandFacts facts = OperandFacts::of(*in_);
    if (facts.are_small()) return;
    if (is_small(facts.b)) {
        require_tag(rax, tag::small, otherwise);
        return;
    }
    load(rdx, in_->b);
    out_.alu(Alu::bit_or, rdx, rax);
    require_tag(rdx, tag::small, otherwise);
}

}  // namespace purlin::vm::x86
