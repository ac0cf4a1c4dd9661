// Operands, the boxing of floats, and allocation.

#include <algorithm>

#include "vm/jit/region.hpp"

namespace purlin::vm::jit {
namespace {

Types types_of(Term term) {
    if (term.is_small()) return type::small;
    if (term.is_atom()) return term.is_boolean() ? type::boolean : type::other_atom;
    if (term.is_list()) return term.is_nil() ? type::nil : type::cons;
    if (term.is_number()) return term.is_float() ? type::float_ : type::bignum;
    if (term.is_tuple()) return type::tuple;
    if (term.is_map()) return type::map;
    if (term.is_fun()) return type::fun;
    return term.is_bitstring() ? type::bitstring : type::other;
}

/// The words that a straight run of instructions from `in` allocates, so that one test covers them.
size_t words_ahead(const Instruction* in) {
    size_t words = 0;
    for (; traits(in->op).has(effect::straight); ++in) {
        if (traits(in->op).has(effect::allocates)) words += in->heap_words();
    }
    return words;
}

}  // namespace

Value Region::constant(Operand operand) {
    const Term term = in_->constant(operand);
    Value value{.word = is_same_in_every_run(term) ? word_of(term) : pool_word(operand),
                .types = types_of(term),
                .constant = term};
    if (term.is_float()) value.real = emit_.real(term.float_value());
    if (term.is_tuple()) value.header = term.header();
    return value;
}

Value Region::read(Operand operand) {
    if (operand.is(Operand::Kind::constant)) return constant(operand);
    if (operand.is(Operand::Kind::address))
        return {.word = pool_word(operand), .fun_entry = in_->address<const FunEntry>(operand)};
    if (operand.is(Operand::Kind::x))
        return state_.x.try_emplace(slot_of(operand), Value{word_of(Term::nil())}).first->second;
    const int32_t place = state_.top + static_cast<int32_t>(operand.index());
    if (state_.unwritten.contains(place)) return {word_of(Term::nil())};
    if (!state_.stack.contains(place))
        state_.stack[place] = {load(stack_base_, int64_t{place} * offset::word)};
    return state_.stack[place];
}

void Region::write(Operand operand, Value value) {
    if (operand.is(Operand::Kind::x)) state_.x[slot_of(operand)] = std::move(value);
    if (!operand.is(Operand::Kind::y)) return;
    const int32_t place = state_.top + static_cast<int32_t>(operand.index());
    state_.stack[place] = value = boxed(value);  // NOLINT(bugprone-use-after-move): it is moved only for X
    store_stack(place, value.word);
    state_.unwritten.erase(place);
}

void Region::give(Value value) {
    write(in_->c, std::move(value));
    if (in_->has_label())
        branch_to(in_ + 1);
    else
        next();
}

Value Region::boxed(Value value) {
    if (value.word) return value;
    const Expr bits = apply(Unary::to_bits, value.real);
    Expr word = emit_.rotate_left(bits + flonum::bias, flonum::rotation);
    const Expr fits = equal(word & 3, tag::flonum);
    if (has_missed()) {
        Outcomes outcomes;
        ensure_room(2);
        unless(fits, Odds::likely, [&] {
            add_outcome(outcomes, allocate(std::array{emit_.word(make_header(Kind::boxed_float, 1)), bits},
                                           tag::boxed));
        });
        add_outcome(outcomes, word);
        word = join(outcomes);
    } else {
        guard(fits);
    }
    state_.learn(value, [&](Value& known) { known.word = word; });
    return value;
}

Expr Region::unboxed(Value value, const Instruction* blame) {
    if (value.real) return value.real;
    const Expr is_flonum = equal(value.word & 3, tag::flonum);
    Expr bits;
    if ((blame->seen() & seen::miss) != 0) {
        Outcomes outcomes;
        unless(is_flonum, Odds::likely, [&] {
            guard(boxed_and({value.word},
                            [](Expr header) { return equal(header, make_header(Kind::boxed_float, 1)); }),
                  blame);
            add_outcome(outcomes, load(value.word, offset::field(0)));
        });
        add_outcome(outcomes, flonum_bits(value.word));
        bits = join(outcomes);
    } else {
        guard(is_flonum, blame);
        bits = flonum_bits(value.word);
    }
    const Expr real = apply(Unary::from_bits, bits);
    state_.learn(value, [&](Value& known) {
        known.real = real;
        known.types = type::float_;
    });
    return real;
}

void Region::narrow(Value& value, Types types) {
    state_.learn(value, [&](Value& known) { known.types &= types; });
}

void Region::assume_facts() {
    const OperandFacts facts = OperandFacts::of(*in_);
    for (const auto& [operand, fact] : {std::pair(in_->a, facts.a), std::pair(in_->b, facts.b)}) {
        if (fact == Fact::none || operand.is_pooled()) continue;
        Types types = is_small(fact) ? type::small : type::word_comparable;
        if (fact == Fact::tuple) types = type::tuple;
        if (Value value = read(operand); value.may_be(types)) narrow(value, types);
    }
}

void Region::guard_small(Value& value, const Instruction* blame) {
    value = boxed(value);
    guard(has_type(value, type::small), blame);
    narrow(value, type::small);
}

void Region::ensure_room(size_t words) {
    if (state_.room >= words) return;
    const size_t wanted = std::max(words, words_ahead(in_));
    guard(not_below(load(self_, offset::heap_limit), state_.heap_top + wanted * sizeof(Term)), nullptr);
    state_.room = wanted;
}

Expr Region::allocate(std::span<const Expr> words, Word pointer_tag) {
    ensure_room(words.size());
    const Expr object = state_.heap_top;
    for (size_t i = 0; i < words.size(); ++i) {
        if (words[i]) store(object, static_cast<int64_t>(i) * offset::word, words[i]);
    }
    state_.heap_top = object + words.size() * sizeof(Term);
    state_.room -= words.size();
    return object + pointer_tag;
}

void Region::fill_unwritten() {
    for (const int32_t place : std::exchange(state_.unwritten, {})) store_stack(place, word_of(Term::nil()));
}

void Region::add_outcome(Outcomes& outcomes, Expr value) {
    outcomes.values.push_back({value, emit_.block()});
    outcomes.heap_tops.push_back({state_.heap_top, emit_.block()});
    outcomes.reductions.push_back({state_.reductions, emit_.block()});
}

Expr Region::join(Outcomes& outcomes) {
    const Block meeting = emit_.new_block();
    for (const Emitter::Incoming& outcome : outcomes.values) {
        emit_.move_to(outcome.from);
        emit_.jump(meeting);
    }
    emit_.move_to(meeting);
    const auto unify = [&](const std::vector<Emitter::Incoming>& incoming) {
        const bool is_one = std::ranges::all_of(
            incoming, [&](const Emitter::Incoming& one) { return one.value.is(incoming.front().value); });
        return is_one ? incoming.front().value : emit_.phi(incoming);
    };
    const Expr heap_top = unify(outcomes.heap_tops);
    if (!heap_top.is(outcomes.heap_tops.front().value)) state_.room = 0;
    state_.heap_top = heap_top;
    state_.reductions = unify(outcomes.reductions);
    return unify(outcomes.values);
}

void Region::quick_or_native(Types result, FunctionRef<Expr(Assume)> quick) {
    in_->for_each_source(
        [&](Operand operand) { read_boxed(operand); });  // both ways then start from one state
    const State before = state_;
    const Block slow = emit_.new_block();
    Outcomes outcomes;
    add_outcome(outcomes, quick([&](Expr condition) {
                    if (condition.known() != 1) unless(condition, Odds::likely, [&] { emit_.jump(slow); });
                }));
    emit_.move_to(slow);
    state_ = before;
    add_outcome(outcomes, checked_native_call());
    give({join(outcomes), result});
}

}  // namespace purlin::vm::jit
