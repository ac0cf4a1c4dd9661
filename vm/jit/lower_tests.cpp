// Type tests, comparisons and selects.

#include <algorithm>

#include "vm/jit/region.hpp"

namespace purlin::vm::jit {
namespace {

/// Nothing for the tests that Types cannot express.
std::optional<Types> types_passing(TypeTest test) {
    switch (test) {
        case TypeTest::nil: return type::nil;
        case TypeTest::cons: return type::cons;
        case TypeTest::list: return type::nil | type::cons;
        case TypeTest::atom: return type::atom;
        case TypeTest::boolean: return type::boolean;
        case TypeTest::integer: return type::integer;
        case TypeTest::float_: return type::float_;
        case TypeTest::number: return type::number;
        case TypeTest::tuple: return type::tuple;
        case TypeTest::map: return type::map;
        case TypeTest::fun: return type::fun;
        case TypeTest::binary: return type::bitstring;
        case TypeTest::bitstring: return type::bitstring;
        case TypeTest::pid:
        case TypeTest::port:
        case TypeTest::ref:
        case TypeTest::record: break;
    }
    return std::nullopt;
}

Binary word_relation(Op op) {
    const Relation relation = relation_of(op);
    if (relation.is_order) return relation.is_negated ? Binary::not_less : Binary::less;
    return relation.is_negated ? Binary::not_equal : Binary::equal;
}

}  // namespace

/// False for a value that is not boxed, whose header is then never read.
Expr Region::boxed_and(const Value& value, FunctionRef<Expr(Expr)> test) {
    if (value.header != 0) return test(emit_.word(value.header));
    if (!value.may_be(type::boxed | type::float_ | type::other)) return emit_.condition(false);
    if (value.is(type::boxed)) return test(load(value.word, offset::header));
    Outcomes outcomes;
    unless(has_tag(value.word, tag::boxed), Odds::even,
           [&] { add_outcome(outcomes, emit_.condition(false)); });
    add_outcome(outcomes, test(load(value.word, offset::header)));
    return join(outcomes);
}

Expr Region::has_type(const Value& value, Types types) {
    if (value.is(types) || !value.may_be(types)) return emit_.condition(value.is(types));
    const auto wants = [&](Types some) { return (types & value.types & some) != 0; };
    const auto either = [](Expr& so_far, Expr more) { so_far = so_far ? so_far | more : more; };
    const Expr word = value.word;
    Expr immediate;
    if (wants(type::small)) either(immediate, has_tag(word, tag::small));
    if (wants(type::float_)) either(immediate, equal(word & 3, tag::flonum));
    if (wants(type::nil)) either(immediate, equal(word, tag::nil));
    if (wants(type::cons)) either(immediate, has_tag(word, tag::cons));
    if (wants(type::other_atom))
        either(immediate, has_byte(word, tag::atom));
    else if (wants(type::boolean))
        either(immediate, equal(word | atom::true_.raw() - atom::false_.raw(), atom::true_.raw()));
    if (!wants(type::boxed | type::float_)) return immediate;

    const auto by_header = [&] {
        return boxed_and(value, [&](Expr header) {
            constexpr std::pair<Types, Kind> kinds[] = {{type::bignum, Kind::positive_bignum},
                                                        {type::bignum, Kind::negative_bignum},
                                                        {type::float_, Kind::boxed_float},
                                                        {type::tuple, Kind::tuple},
                                                        {type::map, Kind::flat_map},
                                                        {type::map, Kind::hash_map},
                                                        {type::fun, Kind::fun},
                                                        {type::bitstring, Kind::slice},
                                                        {type::bitstring, Kind::heap_binary},
                                                        {type::match_state, Kind::match_state}};
            Expr passes;
            for (const auto& [some, kind] : kinds) {
                if (wants(some)) either(passes, is_kind(header, kind));
            }
            return passes;
        });
    };
    if (!immediate) return by_header();
    Outcomes outcomes;
    unless(immediate, Odds::likely, [&] { add_outcome(outcomes, by_header()); });
    add_outcome(outcomes, emit_.condition(true));
    return join(outcomes);
}

void Region::lower_type_test() {
    Value value = read(in_->a);
    const auto test = static_cast<TypeTest>(in_->n());
    const std::optional<Types> types = types_passing(test);
    if (test == TypeTest::record) {
        require(boxed_and(boxed(value), [](Expr header) { return is_kind(header, Kind::record); }));
    } else if (!types) {
        value = boxed(value);
        const Word local = test == TypeTest::pid ? tag::pid : test == TypeTest::port ? tag::port : tag::ref;
        require(has_byte(value.word, local) | boxed_and(value, [&](Expr header) {
                    if (test != TypeTest::ref)
                        return is_kind(header,
                                       test == TypeTest::pid ? Kind::external_pid : Kind::external_port);
                    return is_kind(header, Kind::alias_ref) | is_kind(header, Kind::resource) |
                           is_kind(header, Kind::external_ref);
                }));
    } else if (!value.may_be(*types)) {
        fail();
        return;
    } else {
        const bool has_failed = has_run(*in_->target()) && in_->target()->op != Op::fail;
        unless(has_type(value, *types), has_failed ? Odds::even : Odds::likely, [&] {
            Value other = value;
            narrow(other, static_cast<Types>(~*types));
            fail();
        });
        narrow(value, *types);
        if (test == TypeTest::binary) require(equal(load(value.word, offset::bit_size) & 7, 0));
    }
    branch_to(in_ + 1);
}

void Region::lower_header_test() {
    Value value = read_boxed(in_->a);
    const Word header = in_->constant(in_->b).raw();
    if (!value.may_be(type::tuple) || (value.header != 0 && value.header != header)) {
        fail();
        return;
    }
    if (!value.is(type::boxed)) require(has_tag(value.word, tag::boxed));
    if (value.header == 0) require(equal(load(value.word, offset::header), header));
    state_.learn(value, [&](Value& known) {
        known.types = type::tuple;
        known.header = header;
    });
    if (in_->op == Op::is_tagged_tuple) {
        const Value first = field_of(value, offset::field(0));
        const Value wanted = read(in_->d);
        require(first.constant.is_none() ? equal(first.word, wanted.word)
                                         : emit_.condition(first.constant == wanted.constant));
    }
    branch_to(in_ + 1);
}

/// Adds an outcome for tuples that begin with different small integers, as priorities and coordinates do.
void Region::compare_first_elements(const Value& left, const Value& right, Outcomes& outcomes) {
    const Block undecided = emit_.new_block();
    const auto assume = [&](Expr condition) {
        unless(condition, Odds::even, [&] { emit_.jump(undecided); });
    };
    assume(has_tag(left.word, tag::boxed) & has_tag(right.word, tag::boxed));
    const Expr header = load(left.word, offset::header);
    assume(equal(header, load(right.word, offset::header)) & is_kind(header, Kind::tuple) &
           differ(header, make_header(Kind::tuple, 0)));
    const Expr one = load(left.word, offset::field(0));
    const Expr other = load(right.word, offset::field(0));
    assume(has_tag(one | other, tag::small) & differ(one, other));
    add_outcome(outcomes, emit_.apply(word_relation(in_->op), one, other));
    emit_.move_to(undecided);
}

Expr Region::compare_generally(const Value& left, const Value& right) {
    const Binary relation = word_relation(in_->op);
    const Expr by_words = emit_.apply(relation, left.word, right.word);
    Outcomes outcomes;
    if (relation_of(in_->op).is_exact) {
        const bool expects_word = expected_types(left, 0) == type::small;
        const Expr left_is_word = equal(left.word & 3, 0);
        unless(expects_word ? left_is_word
                            : left_is_word | equal(right.word & 3, 0) | equal(left.word, right.word),
               expects_word ? Odds::likely : Odds::even, [&] {
                   const Expr are_equal =
                       emit_.call(unit_.host(HostCall::deep_equal), {left.word, right.word}).first;
                   add_outcome(outcomes, emit_.apply(relation, are_equal, emit_.word(1)));
               });
    } else {
        unless(has_tag(left.word | right.word, tag::small), Odds::even, [&] {
            if (relation_of(in_->op).is_order && left.may_be(type::tuple) && right.may_be(type::tuple))
                compare_first_elements(left, right, outcomes);
            add_outcome(outcomes,
                        emit_.apply(relation,
                                    emit_.call(unit_.host(HostCall::compare), {left.word, right.word}).first,
                                    emit_.word(0)));
        });
    }
    add_outcome(outcomes, by_words);
    return join(outcomes);
}

void Region::lower_comparison() {
    Value left = read(in_->a);
    Value right = read(in_->b);
    const Binary relation = word_relation(in_->op);
    const bool is_exact = relation_of(in_->op).is_exact;
    const Types left_types = expected_types(left, 0);
    const Types right_types = expected_types(right, 1);
    // A small constant has a double of the same value; a variable may not.
    const auto fits_double = [&](const Value& value, Types types) {
        return types == type::float_ || (!is_exact && value.constant.is_small() &&
                                         std::abs(value.constant.small_value()) <= INT32_MAX);
    };
    Expr holds;
    if (is_exact && (left.is(type::word_comparable) || right.is(type::word_comparable))) {
        if (!left.may_be(right.types))
            holds = emit_.condition(relation == Binary::not_equal);
        else
            holds = emit_.apply(relation, boxed(left).word, boxed(right).word);
    } else if (!is_exact && left_types == type::small && right_types == type::small) {
        guard_small(left, in_);
        guard_small(right, in_);
        holds = emit_.apply(relation, left.word, right.word);
    } else if (!is_exact && fits_double(left, left_types) && fits_double(right, right_types)) {
        const Expr first = as_double(left, 0);
        holds = emit_.apply(relation, first, as_double(right, 1));
    } else {
        left = boxed(left);
        holds = compare_generally(left, read_boxed(in_->b));
    }
    if (holds.known() == 0) {
        fail();
        return;
    }
    require(holds);
    branch_to(in_ + 1);
}

/// Atoms differ from run to run, so a long select of them searches the instruction's own table.
void Region::lower_hashed_select(Expr key) {
    const SelectTable& table = in_->table();
    const Expr cases = address_of(in_) + (reinterpret_cast<const char*>(table.cases().data()) -
                                          reinterpret_cast<const char*>(in_));
    const Emitter::Incoming home{
        cases + table.cases().size_bytes() +
            shift_down(key * SelectTable::multiplier, table.shift) * sizeof(uint32_t),
        emit_.block()};
    const Block probe = emit_.new_block();
    emit_.jump(probe);
    emit_.move_to(probe);
    const Expr slot = emit_.phi({&home, 1});
    const Expr number = load(slot, 0, sizeof(uint32_t));
    unless(differ(number, 0), Odds::even, [&] { fail(); });
    unless(equal(load(cases + (number - 1) * sizeof(SelectTable::Case)), key), Odds::likely, [&] {
        Emitter::extend_phi(slot, {slot + sizeof(uint32_t), emit_.block()});
        emit_.jump(probe);
    });
    std::vector<std::pair<uint64_t, const Instruction*>> targets;
    for (const SelectTable::Case& entry : table.cases())
        targets.emplace_back(targets.size() + 1, in_ + entry.jump);
    select_among(number, targets, {});
}

void Region::select_among(Expr key, std::span<const std::pair<uint64_t, const Instruction*>> cases,
                          const Value& tuple) {
    // All cases that have never run share one exit, from which the interpreter selects again.
    const Block untried = emit_.new_block();
    const Block otherwise = emit_.new_block();
    std::vector<std::pair<uint64_t, Block>> blocks;
    std::map<const Instruction*, Block> by_target;
    std::set<uint64_t> words;
    const Block start = emit_.block();
    const State before = state_;
    for (const auto& [word, target] : cases) {
        if (!words.insert(word).second) continue;
        Block& block = by_target[target];
        if (!has_run(*target)) {
            block = untried;
        } else if (block == Block::none || tuple.word) {
            emit_.move_to(block = emit_.new_block());
            state_ = before;
            if (Value subject = tuple; subject.word) {
                state_.learn(subject, [&](Value& known) {
                    known = {
                        .word = known.word, .types = type::tuple, .header = word, .fields = known.fields};
                });
            }
            go_to(target);
        }
        blocks.emplace_back(word, block);
    }
    emit_.move_to(start);
    emit_.select_case(key, blocks, otherwise);
    emit_.move_to(untried);
    state_ = before;
    leave(in_, in_);
    emit_.move_to(otherwise);
    state_ = before;
    fail();
}

void Region::lower_select() {
    constexpr size_t max_chain = 5;
    const Value subject = read_boxed(in_->a);
    const std::span<const SelectTable::Case> cases = in_->table().cases();
    std::vector<std::pair<uint64_t, const Instruction*>> targets;
    for (const SelectTable::Case& entry : cases) targets.emplace_back(entry.value, in_ + entry.jump);
    if (in_->op == Op::select_header) {
        if (!subject.is(type::boxed)) require(has_tag(subject.word, tag::boxed));
        select_among(subject.header != 0 ? emit_.word(subject.header) : load(subject.word, offset::header),
                     targets, subject);
    } else if (!subject.constant.is_none()) {
        const SelectTable::Case* found = in_->table().find_linear(subject.constant.raw());
        branch_to(found ? in_ + found->jump : in_->target());
    } else if (std::ranges::all_of(cases, [](const SelectTable::Case& entry) {
                   return is_same_in_every_run(Term::from_raw(entry.value));
               })) {
        // With the tag rotated away, small integers are dense enough for a jump table.
        for (auto& [word, target] : targets) word = std::rotr(word, tag::bits);
        select_among(emit_.rotate_left(subject.word, 64 - tag::bits), targets, {});
    } else {
        const auto has_been_taken = [&](const SelectTable::Case& entry) { return has_run(in_[entry.jump]); };
        const auto taken = static_cast<size_t>(std::ranges::count_if(cases, has_been_taken));
        const bool has_fallen_through = has_run(*in_->target());
        if (cases.size() > max_chain && (taken > max_chain || has_fallen_through)) {
            lower_hashed_select(subject.word);
            return;
        }
        for (const SelectTable::Case& entry : cases) {
            if (!has_fallen_through && !has_been_taken(entry)) continue;
            const auto distance = static_cast<size_t>(&entry.value - reinterpret_cast<const Word*>(in_));
            unless(differ(subject.word, pool_word({Operand::Kind::constant, distance})), Odds::even,
                   [&] { branch_to(in_ + entry.jump); });
        }
        if (has_fallen_through)
            fail();
        else
            leave(in_, in_);
    }
}

}  // namespace purlin::vm::jit
