#include <algorithm>
#include <limits>

#include "vm/jit/region.hpp"

namespace purlin::vm::jit {
namespace {

bool is_unary(Op op) { return traits(op).b == Role::unused; }
bool gives_only_floats(Op op) { return traits(op).numbers == Numbers::floats; }
bool takes_floats(Op op) { return traits(op).numbers != Numbers::integers; }

Binary float_operation(Op op) {
    if (op == Op::add || op == Op::subtract) return op == Op::add ? Binary::add : Binary::subtract;
    return op == Op::multiply ? Binary::multiply : Binary::divide;
}

}  // namespace

/// What is known of operand `a` or `b`, or else what the interpreter has seen there. Its quick paths for
/// small integers record nothing.
Types Region::expected_types(const Value& value, int position) const {
    if (value.is(type::small) || value.is(type::float_)) return value.types;
    const int bits = in_->seen() >> (position * seen::second_operand) & seen::any_type;
    Types expected = (bits & ~seen::small) == 0 ? type::small : type::any;
    if (bits == seen::float_) expected = type::float_;
    return value.may_be(expected) ? expected : type::any;
}

Expr Region::as_double(Value value, int position) {
    if (expected_types(value, position) == type::float_) return unboxed(value, in_);
    guard_small(value, in_);
    return apply(Unary::to_double, value.word >> tag::bits);
}

/// On tagged small integers, which add and overflow as plain words do.
Expr Region::integer_result(Expr left, Expr right, Assume assume) {
    const auto checked = [&](Binary operation, Expr one, Expr other) {
        if (OperandFacts::of(*in_).rule_out_overflow(in_->op)) return emit_.apply(operation, one, other);
        const auto [result, overflowed] = emit_.checked(operation, one, other);
        assume(~overflowed);
        return result;
    };
    constexpr int max_shift = 62;
    const Expr zero = emit_.word(0);
    switch (in_->op) {
        case Op::add: return checked(Binary::add, left, right);
        case Op::subtract: return checked(Binary::subtract, left, right);
        case Op::multiply:
            return left.known() ? checked(Binary::multiply, right, left >> tag::bits)
                                : checked(Binary::multiply, left, right >> tag::bits);
        case Op::int_divide:
            assume(differ(right, 0));
            return right.known() && right.known() != Term::small(-1).raw()
                       ? (left / right) << tag::bits
                       : checked(Binary::multiply, left / right, word_of(Term::small(1)));
        case Op::remainder: assume(differ(right, 0)); return left % right;
        case Op::bit_and: return left & right;
        case Op::bit_or: return left | right;
        case Op::bit_xor: return left ^ right;
        case Op::shift_left: {
            assume(below(right, Term::small(max_shift).raw()));
            const Expr count = right >> tag::bits;
            assume(equal(left << count >> count, left));
            return left << count;
        }
        case Op::shift_right:
            assume(right >= 0);
            return left >> emit_.choose(right < Term::small(max_shift).raw(), right >> tag::bits,
                                        emit_.word(max_shift + 1)) &
                   ~tag::mask;
        case Op::bit_not: return left ^ ~tag::mask;
        case Op::negate: return checked(Binary::subtract, zero, left);
        default: return emit_.choose(left < 0, checked(Binary::subtract, zero, left), left);
    }
}

void Region::lower_float_arithmetic(std::span<Value> operands) {
    const Expr left = as_double(operands[0], 0);
    Expr result = left;
    if (operands.size() == 2) {
        result = emit_.apply(float_operation(in_->op), left, as_double(read(in_->b), 1));
    } else if (in_->op == Op::abs) {
        // What becomes of a negative zero depends on the release.
        guard(differ(apply(Unary::to_bits, left), std::bit_cast<Word>(-0.0)), nullptr);
        result = apply(Unary::absolute, left);
    } else if (in_->op != Op::to_float) {
        result = apply(in_->op == Op::negate ? Unary::negate : Unary::square_root, left);
    }
    if (operands.size() == 2 || in_->op == Op::square_root)
        guard(apply(Unary::absolute, result) < emit_.real(std::numeric_limits<double>::infinity()), nullptr);
    give({.types = type::float_, .real = result});
}

void Region::lower_arithmetic() {
    std::vector<Value> operands{read(in_->a)};
    if (!is_unary(in_->op)) operands.push_back(read(in_->b));
    Types all = 0;
    for (size_t i = 0; i < operands.size(); ++i) all |= expected_types(operands[i], static_cast<int>(i));

    const bool is_float = gives_only_floats(in_->op) || (all != type::small && takes_floats(in_->op));
    if (all != type::any && is_float) {
        lower_float_arithmetic(operands);
    } else if (gives_only_floats(in_->op)) {
        lower_bif(type::float_);
    } else if (all == type::small && !has_missed()) {
        for (Value& operand : operands) guard_small(operand, in_);
        give(small(integer_result(operands.front().word, operands.back().word,
                                  [&](Expr condition) { guard(condition); })));
    } else {
        quick_or_native(takes_floats(in_->op) ? type::number : type::integer, [&](Assume assume) {
            const Value left = read(in_->a);
            const Value right = is_unary(in_->op) ? left : read(in_->b);
            assume(has_type(left, type::small) & has_type(right, type::small));
            return integer_result(left.word, right.word, assume);
        });
    }
}

void Region::lower_boolean() {
    const Value left = read_boxed(in_->a);
    require(has_type(left, type::boolean));
    if (in_->op == Op::boolean_not) {
        give({left.word ^ (atom::true_.raw() ^ atom::false_.raw()), type::boolean});
        return;
    }
    const Value right = read_boxed(in_->b);
    require(has_type(right, type::boolean));
    give({in_->op == Op::boolean_and ? left.word & right.word : left.word | right.word, type::boolean});
}

}  // namespace purlin::vm::jit
