#include "vm/term/integer.hpp"

#include <gmp.h>

#include <algorithm>
#include <cmath>

#include "vm/support/features.hpp"
#include "vm/term/gmp_memory.hpp"
#include "vm/term/node_identity.hpp"

namespace purlin::vm {
namespace {

constexpr size_t short_limit = (size_t{1} << 16) - 1;
constexpr size_t long_limit = (size_t{1} << 19) - 1;

bool exceeds_limit(size_t limbs) { return limbs > short_limit && limbs > Limbs::max_count(); }

/// An integer term as a read-only GMP integer.
class Operand {
public:
    explicit Operand(Term integer) : limbs_(integer) {
        const auto size = static_cast<mp_size_t>(limbs_.magnitude().size());
        mpz_roinit_n(value_, limbs_.magnitude().data(), limbs_.negative() ? -size : size);
    }
    operator mpz_srcptr() const { return value_; }

private:
    Limbs limbs_;
    mpz_t value_;
};

/// A thread's result buffer, which saves an allocation for each operation.
class Scratch {
public:
    /// It starts with a block, which operations then only resize, so that it is none of their temporary ones.
    Scratch() {
        GmpMemory memory;
        mpz_init2(value_, GMP_LIMB_BITS);
        memory.keep();
    }
    ~Scratch() { mpz_clear(value_); }
    Scratch(const Scratch&) = delete;
    Scratch& operator=(const Scratch&) = delete;

    /// What the GMP function `operation` makes of `operands`.
    template <typename Operation, typename... Operands>
    Term compute(Heap& heap, Operation operation, const Operands&... operands) {
        const GmpMemory memory;
        operation(value_, operands...);
        return make_integer(heap, mpz_sgn(value_) < 0, {mpz_limbs_read(value_), mpz_size(value_)});
    }

private:
    mpz_t value_;
};

thread_local Scratch scratch;

Term small_or_none(bool negative, std::span<const Word> magnitude) {
    if (magnitude.empty()) return Term::small(0);
    if (magnitude.size() > 1 || magnitude[0] > static_cast<Word>(Term::max_small) + (negative ? 1 : 0))
        return Term::none();
    return Term::small(negative ? -magnitude[0] : magnitude[0]);
}

/// Lets `compute` write `room` limbs straight into the heap, and gives back those that turn out unused.
template <typename Compute>
Term build_in_place(Heap& heap, bool negative, size_t room, Compute compute) {
    Term* object = heap.allocate(room + 1);
    auto* limbs = reinterpret_cast<Word*>(object + 1);
    compute(limbs);
    size_t size = room;
    while (size > 0 && limbs[size - 1] == 0) --size;
    heap.top = object;
    if (exceeds_limit(size)) return Term::none();
    if (const Term small = small_or_none(negative, {limbs, size}); !small.is_none()) return small;
    heap.top = object + size + 1;
    object[0] = Term::from_raw(make_header(negative ? Kind::negative_bignum : Kind::positive_bignum, size));
    return Term::boxed_at(object);
}

mp_size_t size_of(std::span<const Word> limbs) { return static_cast<mp_size_t>(limbs.size()); }

Term add(Heap& heap, const Limbs& left, const Limbs& right, bool negate_right) {
    std::span<const Word> larger = left.magnitude();
    std::span<const Word> smaller = right.magnitude();
    bool negative = left.negative();
    const bool same_sign = negative == (right.negative() != negate_right);
    if (larger.size() < smaller.size() ||
        (larger.size() == smaller.size() && mpn_cmp(larger.data(), smaller.data(), size_of(larger)) < 0)) {
        std::swap(larger, smaller);
        negative = right.negative() != negate_right;
    }
    return build_in_place(heap, negative, larger.size() + 1, [&](Word* out) {
        out[larger.size()] =
            same_sign ? mpn_add(out, larger.data(), size_of(larger), smaller.data(), size_of(smaller))
                      : mpn_sub(out, larger.data(), size_of(larger), smaller.data(), size_of(smaller));
    });
}

Term multiply(Heap& heap, const Limbs& left, const Limbs& right) {
    std::span<const Word> longer = left.magnitude();
    std::span<const Word> shorter = right.magnitude();
    if (longer.size() < shorter.size()) std::swap(longer, shorter);
    if (shorter.empty()) return Term::small(0);
    if (exceeds_limit(longer.size() + shorter.size() - 1)) return Term::none();
    return build_in_place(
        heap, left.negative() != right.negative(), longer.size() + shorter.size(), [&](Word* out) {
            if (shorter.size() == 1) {
                out[longer.size()] = mpn_mul_1(out, longer.data(), size_of(longer), shorter[0]);
                return;
            }
            const GmpMemory memory;
            mpn_mul(out, longer.data(), size_of(longer), shorter.data(), size_of(shorter));
        });
}

// Hashes and random generators live just past 64 bits, where GMP's set-up would cost more than the work.
using Wide = __int128;

bool to_wide(Term integer, Wide& value) {
    if (integer.is_small()) {
        value = integer.small_value();
        return true;
    }
    const size_t limbs = header_words(integer.header());
    const Word high = limbs == 1 ? 0 : integer.object()[2].raw();
    if (limbs > 2 || high >> 62 != 0) return false;  // so that a sum cannot overflow
    value = static_cast<Wide>(high) << 64 | integer.object()[1].raw();
    if (integer.kind() == Kind::negative_bignum) value = -value;
    return true;
}

Term from_wide(Heap& heap, Wide value) {
    if (value >= Term::min_small && value <= Term::max_small) return Term::small(value);
    const Wide magnitude = value < 0 ? -value : value;
    const auto high = static_cast<Word>(magnitude >> 64);
    const Term integer =
        heap.allocate_object(value < 0 ? Kind::negative_bignum : Kind::positive_bignum, high == 0 ? 1 : 2);
    integer.object()[1] = Term::from_raw(static_cast<Word>(magnitude));
    if (high != 0) integer.object()[2] = Term::from_raw(high);
    return integer;
}

/// None if the operands or the result may not fit.
Term wide_arithmetic(Heap& heap, IntegerOp op, Term left, Term right) {
    Wide a = 0;
    Wide b = 0;
    if (!to_wide(left, a) || !to_wide(right, b)) return Term::none();
    switch (op) {
        case IntegerOp::add: return from_wide(heap, a + b);
        case IntegerOp::subtract: return from_wide(heap, a - b);
        case IntegerOp::multiply:
            return a == static_cast<int64_t>(a) && b == static_cast<int64_t>(b) ? from_wide(heap, a * b)
                                                                                : Term::none();
        case IntegerOp::divide: return from_wide(heap, a / b);
        case IntegerOp::remainder: return from_wide(heap, a % b);
        case IntegerOp::bit_and: return from_wide(heap, a & b);
        case IntegerOp::bit_or: return from_wide(heap, a | b);
        case IntegerOp::bit_xor: return from_wide(heap, a ^ b);
    }
    return Term::none();
}

template <typename T>
int order_of(T left, T right) {
    return (left > right ? 1 : 0) - (left < right ? 1 : 0);
}

}  // namespace

size_t Limbs::max_count() {
    return NodeIdentity::current_release().has(Feature::shorter_integers) ? short_limit : long_limit;
}

Term make_integer(Heap& heap, bool negative, std::span<const Word> magnitude) {
    return build_in_place(heap, negative, magnitude.size(),
                          [&](Word* out) { std::ranges::copy(magnitude, out); });
}

Term integer_from_double(Heap& heap, double value) {
    if (std::fabs(value) < 0x1p62) return heap.make_integer(static_cast<int64_t>(value));
    return scratch.compute(heap, mpz_set_d, value);
}

std::optional<uint64_t> to_uint64(Term term) {
    if (term.is_small() && term.small_value() >= 0) return term.small_value();
    if (term.is_boxed() && term.header() == make_header(Kind::positive_bignum, 1))
        return term.object()[1].raw();
    return std::nullopt;
}

std::optional<int64_t> to_int64(Term term) {
    if (term.is_small()) return term.small_value();
    if (!term.is_bignum() || header_words(term.header()) != 1) return std::nullopt;
    const Word magnitude = term.object()[1].raw();
    const bool negative = term.kind() == Kind::negative_bignum;
    if (magnitude > Word{INT64_MAX} + (negative ? 1 : 0)) return std::nullopt;
    return static_cast<int64_t>(negative ? -magnitude : magnitude);
}

std::optional<double> to_double(Term term) {
    if (term.is_float()) return term.float_value();
    if (term.is_small()) return static_cast<double>(term.small_value());
    if (!term.is_bignum()) return std::nullopt;
    // Limb by limb, because that is how the stock VM rounds.
    const Limbs limbs(term);
    double value = 0;
    for (size_t i = limbs.magnitude().size(); i-- > 0;) {
        value = value * 0x1p64 + static_cast<double>(limbs.magnitude()[i]);
        if (!std::isfinite(value)) return std::nullopt;
    }
    return limbs.negative() ? -value : value;
}

Term integer_arithmetic(Heap& heap, IntegerOp op, Term left, Term right) {
    if (const Term result = wide_arithmetic(heap, op, left, right); !result.is_none()) return result;
    void (*operation)(mpz_ptr, mpz_srcptr, mpz_srcptr) = nullptr;
    switch (op) {
        case IntegerOp::add: return add(heap, Limbs(left), Limbs(right), false);
        case IntegerOp::subtract: return add(heap, Limbs(left), Limbs(right), true);
        case IntegerOp::multiply: return multiply(heap, Limbs(left), Limbs(right));
        case IntegerOp::divide: operation = mpz_tdiv_q; break;
        case IntegerOp::remainder: operation = mpz_tdiv_r; break;
        case IntegerOp::bit_and: operation = mpz_and; break;
        case IntegerOp::bit_or: operation = mpz_ior; break;
        case IntegerOp::bit_xor: operation = mpz_xor; break;
    }
    return scratch.compute(heap, operation, Operand(left), Operand(right));
}

Term integer_shift(Heap& heap, Term integer, int64_t count) {
    constexpr int64_t wide_bits = 126;
    if (Wide value = 0; count < wide_bits && to_wide(integer, value)) {
        if (count <= 0) return from_wide(heap, value >> std::min(-count, wide_bits + 1));
        if ((value < 0 ? -value : value) >> (wide_bits - count) == 0) return from_wide(heap, value << count);
    }
    if (count > static_cast<int64_t>(Limbs::max_count()) * 64)
        return integer == Term::small(0) ? integer : Term::none();
    const auto bits = static_cast<mp_bitcnt_t>(count);
    return count >= 0 ? scratch.compute(heap, mpz_mul_2exp, Operand(integer), bits)
                      : scratch.compute(heap, mpz_fdiv_q_2exp, Operand(integer), -bits);
}

int compare_numbers(Term left, Term right) {
    if (left.is_small() && right.is_small()) return order_of(left.small_value(), right.small_value());
    if (left.is_float())
        return right.is_float() ? order_of(left.float_value(), right.float_value())
                                : -compare_numbers(right, left);
    if (!right.is_float()) return order_of(mpz_cmp(Operand(left), Operand(right)), 0);
    constexpr int64_t exactly_convertible = int64_t{1} << 53;
    if (left.is_small() && std::abs(left.small_value()) <= exactly_convertible)
        return order_of(static_cast<double>(left.small_value()), right.float_value());
    return order_of(mpz_cmp_d(Operand(left), right.float_value()), 0);
}

}  // namespace purlin::vm
