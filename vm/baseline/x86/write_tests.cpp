// Type tests, comparisons and selects.

#include <algorithm>

#include "vm/baseline/x86/writer.hpp"
#include "vm/codegen/host_calls.hpp"

namespace purlin::vm::x86 {

void Writer::write_type_test() {
    const Label passes = out_.new_label();
    const auto compare_low_byte = [&](Place place, Word wanted) {
        out_.alu_immediate(Alu::compare, place, static_cast<int32_t>(wanted), Width::byte);
    };
    const auto require_either = [&](Kind one, Kind other) {
        require_tag(rax, tag::boxed, failure());
        compare_low_byte({rax, offset::header}, make_header(one, 0));
        out_.jump_if(equal, passes);
        compare_low_byte({rax, offset::header}, make_header(other, 0));
        out_.jump_if(not_equal, failure());
    };
    load(rax, in_->a);
    switch (const auto test = static_cast<TypeTest>(in_->n())) {
        case TypeTest::nil:
        case TypeTest::atom:
            compare_low_byte(rax, test == TypeTest::nil ? tag::nil : tag::atom);
            out_.jump_if(not_equal, failure());
            break;
        case TypeTest::list:
            compare_low_byte(rax, tag::nil);
            out_.jump_if(equal, passes);
            [[fallthrough]];
        case TypeTest::cons: require_tag(rax, tag::cons, failure()); break;
        case TypeTest::tuple: require_kind(rax, Kind::tuple, failure()); break;
        case TypeTest::fun: require_kind(rax, Kind::fun, failure()); break;
        case TypeTest::record: require_kind(rax, Kind::record, failure()); break;
        case TypeTest::map: require_either(Kind::flat_map, Kind::hash_map); break;
        case TypeTest::bitstring: require_either(Kind::slice, Kind::heap_binary); break;
        case TypeTest::binary: {
            const Label is_bitstring = out_.new_label();
            require_tag(rax, tag::boxed, failure());
            compare_low_byte({rax, offset::header}, make_header(Kind::slice, 0));
            out_.jump_if(equal, is_bitstring);
            compare_low_byte({rax, offset::header}, make_header(Kind::heap_binary, 0));
            out_.jump_if(not_equal, failure());
            out_.bind(is_bitstring);
            out_.test_byte({rax, offset::bit_size}, 7);
            out_.jump_if(not_equal, failure());
            break;
        }
        case TypeTest::integer:
            out_.test_byte(rax, tag::mask);
            out_.jump_if(equal, passes);
            require_either(Kind::positive_bignum, Kind::negative_bignum);
            break;
        case TypeTest::boolean:
        case TypeTest::float_:
        case TypeTest::number:
        case TypeTest::pid:
        case TypeTest::port:
        case TypeTest::ref: out_.jump(slow_path());
    }
    out_.bind(passes);
}

void Writer::write_header_test() {
    load(rax, in_->a);
    if (OperandFacts::of(*in_).a != Fact::tuple) require_tag(rax, tag::boxed, failure());
    const auto require_word = [&](int32_t place, Operand wanted) {
        if (const std::optional<int32_t> value = immediate(wanted)) {
            out_.alu_immediate(Alu::compare, {rax, place}, *value);
        } else {
            load(rcx, wanted);
            out_.alu(Alu::compare, rcx, {rax, place});
        }
        out_.jump_if(not_equal, failure());
    };
    require_word(offset::header, in_->b);
    if (in_->op == Op::is_tagged_tuple) require_word(offset::field(0), in_->d);
}

void Writer::write_comparison() {
    const auto [is_order, is_exact, is_negated] = relation_of(in_->op);
    const Condition plain = is_order ? less : equal;
    const Condition holds = is_negated ? opposite(plain) : plain;
    load(rax, in_->a);
    // Once it has met terms other than numbers, the interpreter has nothing more to note.
    if (!is_exact && (in_->seen() & (seen::other | seen::other << seen::second_operand)) != 0) {
        const Label general = out_.new_label();
        const Label compared = out_.new_label();
        require_smalls(general);
        alu(Alu::compare, rax, in_->b);
        out_.jump(compared);
        out_.bind(general);
        out_.move(rdi, rax);
        load(rsi, in_->b);
        call_function(address_of(HostCall::compare));
        compare(rax, 0);
        out_.bind(compared);
        out_.jump_if(opposite(holds), failure());
        return;
    }
    if (!is_exact) require_smalls(slow_path());
    const OperandFacts facts = OperandFacts::of(*in_);
    if (!is_exact || is_word_comparable(facts.a) || is_word_comparable(facts.b)) {
        alu(Alu::compare, rax, in_->b);
        out_.jump_if(opposite(holds), failure());
        return;
    }
    const Label passes = out_.new_label();
    load(rcx, in_->b);
    out_.alu(Alu::compare, rax, rcx);
    out_.jump_if(equal, holds == equal ? passes : failure());
    for (const Register side : {rax, rcx}) {
        out_.test_byte(side, 3);
        out_.jump_if(equal, holds == equal ? failure() : passes);
    }
    out_.move(rdi, rax);
    out_.move(rsi, rcx);
    call_function(address_of(HostCall::deep_equal));
    out_.alu_immediate(Alu::compare, rax, 1);
    out_.jump_if(opposite(holds), failure());
    out_.bind(passes);
}

void Writer::write_arity_test() {
    load(rax, in_->a);
    require_kind(rax, Kind::fun, failure());
    out_.move(rax, {rax, offset::field(0)});
    out_.move(rax, {rax, offset::fun_arity}, Width::half);
    out_.shift(Shift::left, rax, tag::bits);
    alu(Alu::compare, rax, in_->b);
    out_.jump_if(not_equal, failure());
}

/// Of the word in rax, among cases in order.
void Writer::write_search(std::span<const SelectTable::Case> cases) {
    constexpr size_t max_linear = 4;
    while (cases.size() > max_linear) {
        const size_t middle = cases.size() / 2;
        const Label higher = out_.new_label();
        compare(rax, cases[middle].value);
        out_.jump_if(equal, label_of(in_ + cases[middle].jump));
        out_.jump_if(above, higher);
        write_search(cases.first(middle));
        out_.bind(higher);
        cases = cases.subspan(middle + 1);
    }
    for (const SelectTable::Case& entry : cases) {
        compare(rax, entry.value);
        out_.jump_if(equal, label_of(in_ + entry.jump));
    }
    out_.jump(failure());
}

void Writer::write_select() {
    constexpr size_t max_searched = 64;
    if (in_->table().count > max_searched) {
        out_.jump(slow_path());
        return;
    }
    load(rax, in_->a);
    if (in_->op == Op::select_header) {
        require_tag(rax, tag::boxed, failure());
        out_.move(rax, {rax, offset::header});
    }
    std::vector cases(in_->table().cases().begin(), in_->table().cases().end());
    std::ranges::sort(cases, {}, &SelectTable::Case::value);
    write_search(cases);
}

}  // namespace purlin::vm::x86
