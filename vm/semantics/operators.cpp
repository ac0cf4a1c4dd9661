#include "vm/semantics/operators.hpp"

#include <cmath>
#include <functional>

#include "vm/process/native.hpp"
#include "vm/term/compare.hpp"

namespace purlin::vm::semantics {
namespace {

constexpr Result badarith = raise(atom::badarith);

Result within_limit(Process& self, Term integer) {
    if (integer.is_none()) return raise(atom::system_limit);
    constexpr size_t limbs_per_reduction = 16;
    if (integer.is_boxed())
        self.memory.budget.left -= static_cast<int64_t>(header_words(integer.header()) / limbs_per_reduction);
    return integer;
}

template <typename Operation>
Result float_arithmetic(Process& self, const Term* operands) {
    const std::optional<double> left = to_double(operands[0]);
    const std::optional<double> right = to_double(operands[1]);
    if (!left || !right) return badarith;
    const double result = Operation()(*left, *right);
    return std::isfinite(result) ? Result(self.heap().make_float(result)) : badarith;
}

template <IntegerOp Op>
Result integer_operator(Process& self, const Term* operands) {
    if (!operands[0].is_integer() || !operands[1].is_integer()) return badarith;
    if ((Op == IntegerOp::divide || Op == IntegerOp::remainder) && operands[1] == Term::small(0))
        return badarith;
    return within_limit(self, integer_arithmetic(self.heap(), Op, operands[0], operands[1]));
}

template <IntegerOp Op, typename FloatOperation>
Result number_operator(Process& self, const Term* operands) {
    if (operands[0].is_integer() && operands[1].is_integer()) return integer_operator<Op>(self, operands);
    return float_arithmetic<FloatOperation>(self, operands);
}

template <int Direction>
Result shift(Process& self, Term value, Term count) {
    if (!value.is_integer() || !count.is_integer()) return badarith;
    const int64_t far = count.is(Kind::negative_bignum) ? Term::min_small : Term::max_small;
    return within_limit(
        self, integer_shift(self.heap(), value, Direction * (count.is_small() ? count.small_value() : far)));
}

Result bit_not(Process& self, Term value) {
    const Term operands[] = {Term::small(-1), value};
    return integer_operator<IntegerOp::subtract>(self, operands);
}

Result unary_plus(Process& /*self*/, Term value) { return value.is_number() ? value : badarith; }

template <typename Relation>
Term ordered(Process& /*self*/, Term left, Term right) {
    return Term::boolean(Relation()(compare(left, right), 0));
}

template <bool Wanted>
Term identical(Process& /*self*/, Term left, Term right) {
    return Term::boolean(exactly_equal(left, right) == Wanted);
}

template <typename Operation>
Term logical(Process& /*self*/, bool left, bool right) {
    return Term::boolean(Operation()(left, right));
}

Term logical_not(Process& /*self*/, bool value) { return Term::boolean(!value); }

template <NativeFunction Meaning>
Result guarded(Process& self, const Term* arguments) {
    return guard_memory([&] { return Meaning(self, arguments); });
}

}  // namespace

Result add(Process& self, const Term* arguments) {
    return number_operator<IntegerOp::add, std::plus<>>(self, arguments);
}
Result subtract(Process& self, const Term* arguments) {
    return number_operator<IntegerOp::subtract, std::minus<>>(self, arguments);
}
Result multiply(Process& self, const Term* arguments) {
    return number_operator<IntegerOp::multiply, std::multiplies<>>(self, arguments);
}
Result divide(Process& self, const Term* arguments) {
    return float_arithmetic<std::divides<>>(self, arguments);
}

Result negate(Process& self, const Term* arguments) {
    if (arguments[0].is_float()) return self.heap().make_float(-arguments[0].float_value());
    const Term operands[] = {Term::small(0), arguments[0]};
    return integer_operator<IntegerOp::subtract>(self, operands);
}

Result convert_to_float(Process& self, const Term* arguments) {
    const std::optional<double> value = to_double(arguments[0]);
    return value ? Result(self.heap().make_float(*value)) : badarith;
}

Result has_arity(Process& /*self*/, const Term* arguments) {
    return arguments[0].is_fun() && Term::small(Fun(arguments[0]).arity()) == arguments[1]
               ? Result(atom::true_)
               : badarg();
}

void register_operators(NativeTable& table) {
    table.add("erlang", "+", 2, guarded<add>);
    table.add("erlang", "-", 2, guarded<subtract>);
    table.add("erlang", "*", 2, guarded<multiply>);
    table.add("erlang", "/", 2, guarded<divide>);
    table.add("erlang", "-", 1, guarded<negate>);
    table.add("erlang", "div", 2, guarded<integer_operator<IntegerOp::divide>>);
    table.add("erlang", "rem", 2, guarded<integer_operator<IntegerOp::remainder>>);
    table.add("erlang", "band", 2, guarded<integer_operator<IntegerOp::bit_and>>);
    table.add("erlang", "bor", 2, guarded<integer_operator<IntegerOp::bit_or>>);
    table.add("erlang", "bxor", 2, guarded<integer_operator<IntegerOp::bit_xor>>);
    table.add<unary_plus>("erlang", "+");
    table.add<shift<1>>("erlang", "bsl");
    table.add<shift<-1>>("erlang", "bsr");
    table.add<bit_not>("erlang", "bnot");
    table.add<ordered<std::less<>>>("erlang", "<");
    table.add<ordered<std::less_equal<>>>("erlang", "=<");
    table.add<ordered<std::greater<>>>("erlang", ">");
    table.add<ordered<std::greater_equal<>>>("erlang", ">=");
    table.add<ordered<std::equal_to<>>>("erlang", "==");
    table.add<ordered<std::not_equal_to<>>>("erlang", "/=");
    table.add<identical<true>>("erlang", "=:=");
    table.add<identical<false>>("erlang", "=/=");
    table.add<logical<std::logical_and<>>>("erlang", "and");
    table.add<logical<std::logical_or<>>>("erlang", "or");
    table.add<logical<std::not_equal_to<>>>("erlang", "xor");
    table.add<logical_not>("erlang", "not");
}

}  // namespace purlin::vm::semantics
