// Frames, construction, arithmetic and look-ups.

#include "vm/baseline/x86/writer.hpp"
#include "vm/code/map_profile.hpp"

namespace purlin::vm::x86 {

void Writer::write_frame() {
    constexpr auto nil = static_cast<int32_t>(tag::nil);
    const int32_t bytes = static_cast<int32_t>(in_->a.index()) * offset::word;
    if (in_->op == Op::kill) {
        for (const Operand slot : in_->list(in_->b)) out_.store_immediate(place_of(slot), nil);
    } else if (in_->op == Op::deallocate) {
        if (bytes != 0) out_.alu_immediate(Alu::add, stack_top, bytes);
    } else {
        out_.address(rax, {stack_top, -bytes});
        out_.alu(Alu::compare, rax, {self, offset::stack_limit});
        out_.jump_if(below, slow_path());
        out_.move(stack_top, rax);
        // Slots that the next instructions set need no filling.
        std::vector<bool> is_set(in_->a.index());
        for (const Instruction* next = in_ + 1; traits(next->op).effects == effect::straight; ++next) {
            next->for_each_destination([&](Operand slot) {
                if (slot.is(Operand::Kind::y) && slot.index() < is_set.size()) is_set[slot.index()] = true;
            });
        }
        for (size_t slot = 0; slot < is_set.size(); ++slot) {
            if (!is_set[slot]) out_.store_immediate(place_of(Operand::y(slot)), nil);
        }
    }
}

void Writer::write_construction() {
    const bool is_cell = in_->op == Op::put_list;
    const std::span<const Operand> rest = is_cell ? std::span(&in_->b, 1) : in_->list(in_->b);
    out_.address(rcx, {heap_top, static_cast<int32_t>(rest.size() + 1) * offset::word});
    out_.alu(Alu::compare, rcx, {self, offset::heap_limit});
    out_.jump_if(above, slow_path());
    store({heap_top, 0}, in_->a);
    int32_t place = 0;
    for (const Operand word : rest) store({heap_top, place += offset::word}, word);
    out_.address(rax, {heap_top, static_cast<int32_t>(is_cell ? tag::cons : tag::boxed)});
    out_.move(heap_top, rcx);
    give(rax);
}

/// For operands that are positive and short, as most are, and whose division is much the quicker.
void Writer::write_division() {
    if (has_left_small_integers()) return write_bif();
    load(rax, in_->a);
    load(rcx, in_->b);
    out_.move(rdx, rax);
    out_.alu(Alu::bit_or, rdx, rcx);
    require_tag(rdx, tag::small, slow_path());
    out_.shift(Shift::right_unsigned, rdx, 32);
    out_.jump_if(not_equal, slow_path());
    compare(rcx, 0);
    out_.jump_if(equal, slow_path());
    out_.divide_half(rcx);
    if (in_->op == Op::int_divide) out_.shift(Shift::left, rax, tag::bits);
    give(in_->op == Op::int_divide ? rax : rdx);
}

/// Then the native is quicker than failing first, and the interpreter has nothing more to note for the
/// optimiser.
bool Writer::has_left_small_integers() const {
    return (in_->seen() & (seen::float_ | seen::float_ << seen::second_operand | seen::miss)) != 0;
}

void Writer::write_on_smalls(FunctionRef<void()> compute) {
    if (has_left_small_integers()) return write_bif();
    load(rax, in_->a);
    require_smalls(slow_path());
    compute();
    give(rax);
}

void Writer::write_checked(Alu operation) {
    alu(operation, rax, in_->b);
    if (!OperandFacts::of(*in_).rule_out_overflow(in_->op)) out_.jump_if(overflow, slow_path());
}

void Writer::write_product() {
    load(rcx, in_->b);
    out_.shift(Shift::right, rcx, tag::bits);
    out_.multiply(rax, rcx);
    if (!OperandFacts::of(*in_).rule_out_overflow(in_->op)) out_.jump_if(overflow, slow_path());
}

void Writer::write_right_shift() {
    constexpr int64_t max_count = 63;
    const Term count = in_->b.is_pooled() ? in_->constant(in_->b) : Term::none();
    if (!count.is_small() || count.small_value() < 0 || count.small_value() > max_count)
        return write_other_arithmetic();
    write_on_smalls([&] {
        out_.shift(Shift::right, rax, static_cast<uint8_t>(count.small_value()));
        out_.alu_immediate(Alu::bit_and, rax, ~static_cast<int32_t>(tag::mask));
    });
}

void Writer::write_other_arithmetic() {
    if (has_left_small_integers())
        write_bif();
    else
        out_.jump(slow_path());
}

void Writer::write_element() {
    load(rax, in_->b);
    const OperandFacts facts = OperandFacts::of(*in_);
    if (facts.b != Fact::tuple) require_kind(rax, Kind::tuple, slow_path());
    load(rcx, in_->a);
    if (!is_small(facts.a)) require_tag(rcx, tag::small, slow_path());
    out_.move(rdx, {rax, offset::header});
    out_.shift(Shift::right_unsigned, rdx, tag::byte_bits);
    out_.shift(Shift::left, rdx, tag::bits);
    out_.alu_immediate(Alu::subtract, rcx, offset::word);  // a tagged index is a byte offset
    out_.alu(Alu::compare, rcx, rdx);
    out_.jump_if(not_below, slow_path());
    out_.alu(Alu::add, rax, rcx);
    out_.move(rax, {rax, offset::field(0)});
    give(rax);
}

/// Replaces `object` with its copy.
void Writer::write_copy(Register object, size_t words, Label no_room) {
    const int32_t bytes = static_cast<int32_t>(words) * offset::word;
    out_.address(rcx, {heap_top, bytes});
    out_.alu(Alu::compare, rcx, {self, offset::heap_limit});
    out_.jump_if(above, no_room);
    for (int32_t place = 0; place < bytes; place += offset::word) {
        out_.move(rax, {object, offset::header + place});
        out_.store({heap_top, place}, rax);
    }
    out_.address(object, {heap_top, tag::boxed});
    out_.move(heap_top, rcx);
}

void Writer::write_update() {
    constexpr size_t max_words = 64;
    const size_t words = 1 + header_words(in_->constant(in_->d).raw());
    if (words > max_words) {
        out_.jump(slow_path());
        return;
    }
    const std::span<const Operand> changes = in_->list(in_->b);
    const Label copy = out_.new_label();
    const Label change = out_.new_label();
    const Label done = out_.new_label();
    load(rdx, in_->a);
    if (const auto hint = static_cast<UpdateHint>(in_->n()); hint == UpdateHint::in_place) {
        out_.alu(Alu::compare, rdx, {self, offset::heap_fresh});
        out_.jump_if(below, copy);
        out_.alu(Alu::compare, rdx, heap_top);
        out_.jump_if(below, change);
    } else if (hint == UpdateHint::reuse) {
        for (size_t i = 0; i < changes.size(); i += 2) {
            out_.move(rax, {rdx, offset::field(changes[i].index())});
            alu(Alu::compare, rax, changes[i + 1]);
            out_.jump_if(not_equal, copy);
        }
        out_.jump(done);
    }
    out_.bind(copy);
    write_copy(rdx, words, slow_path());
    out_.bind(change);
    for (size_t i = 0; i < changes.size(); i += 2)
        store({rdx, offset::field(changes[i].index())}, changes[i + 1]);
    out_.bind(done);
    give(rdx);
}

void Writer::write_map_get() {
    if (!in_->a.is_pooled() || (in_->seen() & seen::miss) != 0) {
        write_bif();
        return;
    }
    const size_t hint = in_->n();
    const Label elsewhere = out_.new_label();
    const Label done = out_.new_label();
    load(rax, in_->b);
    require_kind(rax, Kind::flat_map, elsewhere);
    out_.alu_immediate(Alu::compare, {rax, offset::header},
                       static_cast<int32_t>(make_header(Kind::flat_map, hint + 2)));
    out_.jump_if(below, elsewhere);
    out_.move(rdx, {rax, offset::field(0)});
    out_.move(rdx, {rdx, offset::field(hint)});
    alu(Alu::compare, rdx, in_->a);
    out_.jump_if(not_equal, elsewhere);
    out_.move(rax, {rax, offset::field(hint + 1)});
    give(rax);
    out_.jump(done);
    out_.bind(elsewhere);
    write_bif();
    out_.bind(done);
}

void Writer::write_map_put() {
    const MapProfile profile = MapProfile::of(*in_);
    if (profile.size() == 0) return write_bif();
    const Label elsewhere = out_.new_label();
    const Label done = out_.new_label();
    load(r9, MapProfile::map(*in_));
    require_tag(r9, tag::boxed, elsewhere);
    out_.alu_immediate(Alu::compare, {r9, offset::header},
                       static_cast<int32_t>(make_header(Kind::flat_map, profile.size() + 1)));
    out_.jump_if(not_equal, elsewhere);
    out_.move(rdx, {r9, offset::field(0)});
    for (size_t i = 0; i < MapProfile::key_count(*in_); ++i) {
        out_.move(rax, {rdx, offset::field(profile.place_of(i))});
        alu(Alu::compare, rax, MapProfile::key(*in_, i));
        out_.jump_if(not_equal, elsewhere);
    }
    write_copy(r9, profile.size() + 2, elsewhere);
    for (size_t i = 0; i < MapProfile::key_count(*in_); ++i)
        store({r9, offset::field(1 + profile.place_of(i))}, MapProfile::value(*in_, i));
    give(r9);
    out_.jump(done);
    out_.bind(elsewhere);
    write_bif();
    out_.bind(done);
}

}  // namespace purlin::vm::x86
