#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "vm/jit/program.hpp"

namespace purlin::vm::jit {

class Emitter;
enum class Block : uint32_t { none };

/// A value in the code being generated: a 64-bit word, which may be an address, or a double or a condition.
/// Operators emit the instruction of their name; comparisons and `>>` are signed.
class Expr {
public:
    Expr() = default;
    Expr(Emitter& emitter, uint32_t number) : emitter_(&emitter), number_(number) {}

    explicit operator bool() const { return number_ != 0; }
    bool is(const Expr& other) const { return number_ == other.number_; }
    uint32_t number() const { return number_; }
    Emitter& emitter() const { return *emitter_; }
    /// Of a word or a condition that has folded to a constant.
    std::optional<uint64_t> known() const;

private:
    Emitter* emitter_ = nullptr;
    uint32_t number_ = 0;
};

/// Records all that the JIT asks of LLVM's IR builder, as a program for the compiler process.
class Emitter {
public:
    using HandlerArguments = std::array<Expr, handler_parameters>;
    struct Incoming {
        Expr value;
        Block from;
    };
    struct Pair {
        Expr first;
        Expr second;
    };

    HandlerArguments begin_entry(size_t index);
    /// Gives the program.
    std::string finish(size_t symbol_count);

    Block new_block();
    Block block() const { return block_; }
    void move_to(Block block);
    void jump(Block target);
    void branch(Expr condition, Block yes, Block no, Odds odds);
    void select_case(Expr word, std::span<const std::pair<uint64_t, Block>> cases, Block otherwise);
    /// A null argument is left undefined.
    void tail_call(Expr handler, const HandlerArguments& arguments);
    void tail_call_entry(size_t index, const HandlerArguments& arguments);
    /// Calls a C++ function of words. Its result is what it leaves in the two return registers.
    Pair call(Expr function, std::initializer_list<Expr> arguments);

    Expr word(uint64_t value);
    Expr undefined();
    Expr real(double value);
    Expr condition(bool value);
    Expr symbol(size_t index);
    /// Zero-extended.
    Expr load(Expr address, int64_t offset, unsigned bytes = 8);
    /// Of a word that another thread may store. With `acquire`, what that thread did before is seen too.
    Expr load_shared(Expr address, int64_t offset, Ordering ordering);
    void store(Expr address, int64_t offset, Expr value);
    Expr apply(Binary operation, Expr left, Expr right);
    Expr apply(Unary operation, Expr operand);
    /// The result, and whether it has overflowed.
    Pair checked(Binary operation, Expr left, Expr right);
    Expr rotate_left(Expr word, unsigned count);
    Expr choose(Expr condition, Expr yes, Expr no);
    Expr phi(std::span<const Incoming> incoming);
    static void extend_phi(Expr phi, Incoming incoming);

private:
    friend class Expr;
    struct Constant {
        uint64_t bits = 0;
        Step kind = Step::undefined;  // for a value that is not constant

        auto operator<=>(const Constant&) const = default;
    };

    template <typename... Operands>
    void record(Step step, Operands... operands);
    Expr next_value();
    /// Each is made once, so that equal constants are one value.
    Expr constant(Step kind, uint64_t bits);
    void record_arguments(const HandlerArguments& arguments);

    std::string program_;
    std::vector<Constant> values_{1};
    std::map<Constant, uint32_t> constants_;
    uint32_t block_count_ = 0;
    Block block_ = Block::none;
};

#define PURLIN_EXPR_OPERATOR(name, operation)                                                                \
    inline Expr name(Expr left, Expr right) { return left.emitter().apply(Binary::operation, left, right); } \
    template <std::integral Integer>                                                                         \
    Expr name(Expr left, Integer right) {                                                                    \
        return name(left, left.emitter().word(static_cast<uint64_t>(right)));                                \
    }
PURLIN_EXPR_OPERATOR(operator+, add)
PURLIN_EXPR_OPERATOR(operator-, subtract)
PURLIN_EXPR_OPERATOR(operator*, multiply)
PURLIN_EXPR_OPERATOR(operator/, divide)
PURLIN_EXPR_OPERATOR(operator%, remainder)
PURLIN_EXPR_OPERATOR(operator&, bit_and)
PURLIN_EXPR_OPERATOR(operator|, bit_or)
PURLIN_EXPR_OPERATOR(operator^, bit_xor)
PURLIN_EXPR_OPERATOR(operator<<, shift_left)
PURLIN_EXPR_OPERATOR(operator>>, shift_right)
PURLIN_EXPR_OPERATOR(shift_down, shift_right_unsigned)
PURLIN_EXPR_OPERATOR(equal, equal)
PURLIN_EXPR_OPERATOR(differ, not_equal)
PURLIN_EXPR_OPERATOR(operator<, less)
PURLIN_EXPR_OPERATOR(operator>=, not_less)
PURLIN_EXPR_OPERATOR(below, below)
PURLIN_EXPR_OPERATOR(not_below, not_below)
#undef PURLIN_EXPR_OPERATOR

inline Expr apply(Unary operation, Expr operand) { return operand.emitter().apply(operation, operand); }
inline Expr operator~(Expr condition) { return apply(Unary::logical_not, condition); }
inline Expr load(Expr address, int64_t offset = 0, unsigned bytes = 8) {
    return address.emitter().load(address, offset, bytes);
}
/// For a handler, or a pointer to code, that is about to be followed.
inline Expr load_acquire(Expr address, int64_t offset = 0) {
    return address.emitter().load_shared(address, offset, Ordering::acquire);
}
/// For one that is only compared.
inline Expr load_relaxed(Expr address, int64_t offset = 0) {
    return address.emitter().load_shared(address, offset, Ordering::relaxed);
}
inline void store(Expr address, int64_t offset, Expr value) {
    address.emitter().store(address, offset, value);
}

}  // namespace purlin::vm::jit
