// Matching bitstrings.

#include "vm/baseline/x86/writer.hpp"
#include "vm/semantics/bit_fields.hpp"

namespace purlin::vm::x86 {
namespace {

// Of the MatchState in rax.
constexpr Place position(rax, offset::match_position);
constexpr Place end(rax, offset::match_end);

}  // namespace

void Writer::write_match() {
    load(rax, in_->a);
    if (in_->op == Op::start_match) {
        const Label is_new = out_.new_label();
        const Label done = out_.new_label();
        require_kind(rax, Kind::match_state, is_new);
        give(rax);
        out_.jump(done);
        out_.bind(is_new);
        write_bif();
        out_.bind(done);
    } else if (in_->op == Op::get_position) {
        out_.move(rax, position);
        out_.shift(Shift::left, rax, tag::bits);
        give(rax);
    } else {
        load(rcx, in_->b);
        out_.shift(Shift::right, rcx, tag::bits);
        out_.store(position, rcx);
    }
}

void Writer::write_length_test() {
    const Term operand = in_->constant(in_->b);
    const MatchBounds bounds = in_->op == Op::match_ensure
                                   ? MatchBounds::unpack(operand)
                                   : MatchBounds{static_cast<uint64_t>(operand.small_value()), 1};
    if (bounds.bits > INT32_MAX || bounds.unit > 8 || !std::has_single_bit(bounds.unit)) return write_bif();
    const Label otherwise = in_->has_label() ? failure() : slow_path();
    load(rax, in_->a);
    out_.move(rcx, end);
    out_.alu(Alu::subtract, rcx, position);
    out_.alu_immediate(Alu::subtract, rcx, static_cast<int32_t>(bounds.bits));
    out_.jump_if(in_->op == Op::match_size ? not_equal : below, otherwise);
    if (bounds.unit > 1) {
        out_.test_byte(rcx, static_cast<uint8_t>(bounds.unit - 1));
        out_.jump_if(not_equal, otherwise);
    }
    if (in_->op == Op::match_skip) out_.alu_immediate(Alu::add, position, static_cast<int32_t>(bounds.bits));
}

void Writer::write_fixed_field() {
    const FixedField field = FixedField::unpack(in_->constant(in_->b));
    if (field.bits != 8 && field.bits != 16 && field.bits != 32) return write_bif();
    const Label otherwise = in_->has_label() ? failure() : slow_path();
    load(rax, in_->a);
    out_.move(rcx, position);
    out_.test_byte(rcx, 7);
    out_.jump_if(not_equal, slow_path());
    out_.address(rdx, {rcx, static_cast<int32_t>(field.bits)});
    if (in_->n() == 0) {
        out_.alu(Alu::compare, rdx, end);
        out_.jump_if(above, otherwise);
    }
    out_.shift(Shift::right_unsigned, rcx, 3);
    out_.alu(Alu::add, rcx, {rax, offset::match_base});
    out_.move(rcx, {rcx, 0}, static_cast<Width>(field.bits));
    const auto spare = static_cast<uint8_t>(64 - field.bits);
    const Shift extend = field.is_signed ? Shift::right : Shift::right_unsigned;
    if (!field.is_little && field.bits > 8) {
        out_.swap_bytes(rcx);
        out_.shift(extend, rcx, spare);
    } else if (field.is_signed) {
        out_.shift(Shift::left, rcx, spare);
        out_.shift(extend, rcx, spare);
    }
    if (in_->op == Op::match_literal) {
        compare(rcx, field.value);
        out_.jump_if(not_equal, otherwise);
    }
    out_.store(position, rdx);
    out_.shift(Shift::left, rcx, tag::bits);
    give(rcx);
}

}  // namespace purlin::vm::x86
