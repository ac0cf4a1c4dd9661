#include <cmath>

#include "stdlib/natives/families.hpp"

namespace purlin::stdlib {
namespace {

using Number = Checked<&Term::is_number>;

/// An integer too large for a float becomes a NaN, and so ends in badarith.
double as_double(Number number) {
    return number.is_flonum() ? number.float_value() : to_double(number).value_or(NAN);
}

Result finite(Process& self, double value) {
    return std::isfinite(value) ? Result(self.heap().make_float(value)) : raise(atom::badarith);
}

template <double (*Function)(double)>
Result unary(Process& self, Number x) {
    return finite(self, Function(as_double(x)));
}

template <double (*Function)(double, double)>
Result binary(Process& self, Number x, Number y) {
    const double left = as_double(x);
    const double right = as_double(y);
    return finite(self, std::isunordered(left, right) ? NAN : Function(left, right));
}

}  // namespace

void register_math_natives(NativeTable& table) {
    table.add<unary<std::acos>>("math", "acos");
    table.add<unary<std::acosh>>("math", "acosh");
    table.add<unary<std::asin>>("math", "asin");
    table.add<unary<std::asinh>>("math", "asinh");
    table.add<unary<std::atan>>("math", "atan");
    table.add<unary<std::atanh>>("math", "atanh");
    table.add<unary<std::ceil>>("math", "ceil");
    table.add<unary<std::cos>>("math", "cos");
    table.add<unary<std::cosh>>("math", "cosh");
    table.add<unary<std::erf>>("math", "erf");
    table.add<unary<std::erfc>>("math", "erfc");
    table.add<unary<std::exp>>("math", "exp");
    table.add<unary<std::floor>>("math", "floor");
    table.add<unary<std::log>>("math", "log");
    table.add<unary<std::log10>>("math", "log10");
    table.add<unary<std::log2>>("math", "log2");
    table.add<unary<std::sin>>("math", "sin");
    table.add<unary<std::sinh>>("math", "sinh");
    table.add<unary<std::sqrt>>("math", "sqrt");
    table.add<unary<std::tan>>("math", "tan");
    table.add<unary<std::tanh>>("math", "tanh");
    table.add<binary<std::atan2>>("math", "atan2");
    table.add<binary<std::fmod>>("math", "fmod");
    table.add<binary<std::pow>>("math", "pow");
}

}  // namespace purlin::stdlib
