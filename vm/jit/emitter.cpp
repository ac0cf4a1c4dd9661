#include "vm/jit/emitter.hpp"

#include <bit>
#include <utility>

namespace purlin::vm::jit {
namespace {

uint64_t number_of(Expr value) { return value.number(); }
uint64_t number_of(auto value) { return static_cast<uint64_t>(value); }

/// Nothing for what has no defined result, which is left to LLVM.
std::optional<uint64_t> fold(Binary operation, uint64_t left, uint64_t right) {
    const auto if_shifts = [&](uint64_t result) { return right < 64 ? std::optional(result) : std::nullopt; };
    switch (operation) {
        case Binary::add: return left + right;
        case Binary::subtract: return left - right;
        case Binary::multiply: return left * right;
        case Binary::divide:
        case Binary::remainder: break;
        case Binary::bit_and: return left & right;
        case Binary::bit_or: return left | right;
        case Binary::bit_xor: return left ^ right;
        case Binary::shift_left: return if_shifts(left << right % 64);
        case Binary::shift_right:
            return if_shifts(static_cast<uint64_t>(static_cast<int64_t>(left) >> right % 64));
        case Binary::shift_right_unsigned: return if_shifts(left >> right % 64);
        case Binary::equal: return left == right;
        case Binary::not_equal: return left != right;
        case Binary::less: return static_cast<int64_t>(left) < static_cast<int64_t>(right);
        case Binary::not_less: return static_cast<int64_t>(left) >= static_cast<int64_t>(right);
        case Binary::below: return left < right;
        case Binary::not_below: return left >= right;
    }
    return std::nullopt;
}

}  // namespace

std::optional<uint64_t> Expr::known() const {
    const auto [bits, kind] = emitter_->values_[number_];
    return kind == Step::word || kind == Step::condition ? std::optional(bits) : std::nullopt;
}

template <typename... Operands>
void Emitter::record(Step step, Operands... operands) {
    put_number(program_, number_of(step));
    (put_number(program_, number_of(operands)), ...);
}

Expr Emitter::next_value() {
    values_.emplace_back();
    return {*this, static_cast<uint32_t>(values_.size() - 1)};
}

Expr Emitter::constant(Step kind, uint64_t bits) {
    const auto [found, is_new] = constants_.emplace(Constant{bits, kind}, values_.size());
    if (is_new) {
        record(kind, bits);
        values_.push_back(found->first);
    }
    return {*this, found->second};
}

Emitter::HandlerArguments Emitter::begin_entry(size_t index) {
    record(Step::begin_entry, index);
    HandlerArguments parameters;
    for (Expr& parameter : parameters) parameter = next_value();
    move_to(new_block());
    return parameters;
}

std::string Emitter::finish(size_t symbol_count) {
    record(Step::finish, symbol_count);
    return std::move(program_);
}

Block Emitter::new_block() {
    record(Step::new_block);
    return Block{++block_count_};
}
void Emitter::move_to(Block block) { record(Step::move_to, block_ = block); }
void Emitter::jump(Block target) { record(Step::jump, target); }
void Emitter::branch(Expr condition, Block yes, Block no, Odds odds) {
    record(Step::branch, condition, yes, no, odds);
}

void Emitter::select_case(Expr word, std::span<const std::pair<uint64_t, Block>> cases, Block otherwise) {
    record(Step::select_case, word, otherwise, cases.size());
    for (const auto& [value, target] : cases) {
        put_number(program_, value);
        put_number(program_, number_of(target));
    }
}

void Emitter::record_arguments(const HandlerArguments& arguments) {
    for (const Expr& argument : arguments) put_number(program_, argument.number());
}
void Emitter::tail_call(Expr handler, const HandlerArguments& arguments) {
    record(Step::tail_call, handler);
    record_arguments(arguments);
}
void Emitter::tail_call_entry(size_t index, const HandlerArguments& arguments) {
    record(Step::tail_call_entry, index);
    record_arguments(arguments);
}

Emitter::Pair Emitter::call(Expr function, std::initializer_list<Expr> arguments) {
    record(Step::call, function, arguments.size());
    for (const Expr& argument : arguments) put_number(program_, argument.number());
    return {next_value(), next_value()};
}

Expr Emitter::word(uint64_t value) { return constant(Step::word, value); }
Expr Emitter::undefined() { return constant(Step::undefined, 0); }
Expr Emitter::real(double value) { return constant(Step::real, std::bit_cast<uint64_t>(value)); }
Expr Emitter::condition(bool value) { return constant(Step::condition, value ? 1 : 0); }

Expr Emitter::symbol(size_t index) {
    record(Step::symbol, index);
    return next_value();
}

Expr Emitter::load(Expr address, int64_t offset, unsigned bytes) {
    record(Step::load, address, offset, bytes);
    return next_value();
}

Expr Emitter::load_shared(Expr address, int64_t offset, Ordering ordering) {
    record(Step::load_shared, address, offset, ordering);
    return next_value();
}

void Emitter::store(Expr address, int64_t offset, Expr value) { record(Step::store, address, offset, value); }

Expr Emitter::apply(Binary operation, Expr left, Expr right) {
    const std::optional<uint64_t> one = left.known();
    const std::optional<uint64_t> other = right.known();
    if (const std::optional<uint64_t> result = one && other ? fold(operation, *one, *other) : std::nullopt)
        return constant(operation >= Binary::equal ? Step::condition : values_[left.number()].kind, *result);
    record(Step::binary, operation, left, right);
    return next_value();
}

Expr Emitter::apply(Unary operation, Expr operand) {
    if (const auto [bits, kind] = values_[operand.number()]; kind != Step::undefined) {
        if (operation == Unary::logical_not) return kind == Step::word ? word(~bits) : condition(bits == 0);
        if (operation == Unary::to_bits) return word(bits);
    }
    record(Step::unary, operation, operand);
    return next_value();
}

Emitter::Pair Emitter::checked(Binary operation, Expr left, Expr right) {
    record(Step::checked, operation, left, right);
    return {next_value(), next_value()};
}

Expr Emitter::rotate_left(Expr word, unsigned count) {
    record(Step::rotate_left, word, count);
    return next_value();
}

Expr Emitter::choose(Expr condition, Expr yes, Expr no) {
    if (const std::optional<uint64_t> known = condition.known()) return *known != 0 ? yes : no;
    record(Step::choose, condition, yes, no);
    return next_value();
}

Expr Emitter::phi(std::span<const Incoming> incoming) {
    record(Step::phi, incoming.front().value, incoming.size());
    const Expr node = next_value();
    for (const Incoming& edge : incoming) extend_phi(node, edge);
    return node;
}

void Emitter::extend_phi(Expr phi, Incoming incoming) {
    phi.emitter().record(Step::extend_phi, phi, incoming.value, incoming.from);
}

}  // namespace purlin::vm::jit
