// Frames, and building and taking apart lists, tuples, maps and funs.

#include "vm/code/map_profile.hpp"
#include "vm/jit/region.hpp"

namespace purlin::vm::jit {
namespace {

Expr size_in(Expr header) { return shift_down(header, tag::byte_bits); }

/// Of an object that generated code builds.
Types types_of(Kind kind) {
    if (kind == Kind::tuple) return type::tuple;
    if (kind == Kind::fun) return type::fun;
    return kind == Kind::flat_map ? type::map : type::other;
}

/// Larger objects are copied by a call.
constexpr size_t max_copied = 24;

/// The index into Value::fields of an offset from a tagged pointer.
size_t field_index(int32_t place) {
    const bool is_cell = place == offset::head || place == offset::tail;
    return static_cast<size_t>((place - (is_cell ? offset::head : offset::field(0))) / offset::word);
}

}  // namespace

void Region::lower_frame() {
    const auto slots = static_cast<int32_t>(in_->a.index());
    if (in_->op == Op::kill) {
        for (const Operand slot : in_->list(in_->b)) write(slot, {word_of(Term::nil()), type::nil});
    } else if (in_->op == Op::deallocate) {
        state_.top += slots;
        state_.stack.erase(state_.stack.begin(), state_.stack.lower_bound(state_.top));
        state_.unwritten.erase(state_.unwritten.begin(), state_.unwritten.lower_bound(state_.top));
    } else {
        const int32_t top = state_.top - slots;
        if (top < state_.lowest_checked)
            guard(not_below(stack_base_ + int64_t{top} * offset::word, load(self_, offset::stack_limit)),
                  nullptr);
        state_.lowest_checked = std::min(state_.lowest_checked, top);
        while (state_.top != top) state_.unwritten.insert(--state_.top);
    }
    next();
}

Value Region::field_of(const Value& object, int32_t place) {
    if (object.fields && field_index(place) < object.fields->size()) {
        Value field = (*object.fields)[field_index(place)];
        field.match_position = {};
        return field;
    }
    return {load(object.word, place)};
}

void Region::lower_get_field() {
    const Value object = read_boxed(in_->a);
    if (in_->op == Op::get_field) {
        give(field_of(object, offset::of_operand(in_->b)));
        return;
    }
    write(in_->b, field_of(object, offset::head));
    give(field_of(object, offset::tail));
}

void Region::lower_set_field() {
    Value object = read_boxed(in_->a);
    const Value value = read_boxed(in_->b);
    const int32_t place = offset::of_operand(in_->d);
    store(object.word, place, value.word);
    if (object.fields) {
        const auto fields = std::make_shared<std::vector<Value>>(*object.fields);
        if (field_index(place) < fields->size()) (*fields)[field_index(place)] = value;
        state_.learn(object, [&](Value& known) { known.fields = fields; });
    }
    next();
}

void Region::lower_construction() {
    const auto fields = std::make_shared<std::vector<Value>>();
    Value object{.types = type::cons, .fields = fields};
    std::vector<Expr> words;
    if (in_->op == Op::put_list) {
        *fields = {read_boxed(in_->a), read_boxed(in_->b)};
    } else {
        object.header = in_->constant(in_->a).raw();
        words.push_back(emit_.word(object.header));
        for (const Operand operand : in_->list(in_->b)) fields->push_back(read_boxed(operand));
        const Kind kind = header_kind(object.header);
        object.types = types_of(kind);
        if (kind == Kind::fun) object.fun_entry = fields->front().fun_entry;
    }
    for (const Value& field : *fields) words.push_back(field.word);
    object.word = allocate(words, in_->op == Op::put_list ? tag::cons : tag::boxed);
    give(object);
}

void Region::lower_element() {
    const Value position = read_boxed(in_->a);
    Value tuple = read_boxed(in_->b);
    const Term known = position.constant;
    if (tuple.is(type::tuple) && known.is_small() &&
        static_cast<size_t>(known.small_value() - 1) < header_words(tuple.header)) {
        give(field_of(tuple, offset::field(static_cast<size_t>(known.small_value() - 1))));
        return;
    }
    require(has_type(position, type::small));
    require(has_type(tuple, type::tuple));
    narrow(tuple, type::tuple);
    require(below(position.word - sizeof(Term), size_in(load(tuple.word, offset::header)) * sizeof(Term)));
    give({load(tuple.word + position.word, offset::header)});  // a tagged index is a byte offset
}

Expr Region::changed_copy(const Value& object, Word header, const std::map<size_t, Value>& changes) {
    const size_t size = header_words(header);
    // Storing each word as it is loaded keeps few of them in registers.
    const Expr copy = allocate(std::vector<Expr>(size + 1), tag::boxed);
    if (size > max_copied) {
        copy_bytes(copy + offset::header, object.word + offset::header, emit_.word((size + 1) * 64));
    } else {
        store(copy, offset::header, emit_.word(header));
        for (size_t i = 0; i < size; ++i) {
            if (!changes.contains(i)) store(copy, offset::field(i), field_of(object, offset::field(i)).word);
        }
    }
    for (const auto& [index, value] : changes) store(copy, offset::field(index), value.word);
    return copy;
}

void Region::lower_update() {
    const Value object = read_boxed(in_->a);
    const Word header = in_->constant(in_->d).raw();
    const std::span<const Operand> operands = in_->list(in_->b);
    std::map<size_t, Value> changes;
    for (size_t i = 0; i < operands.size(); i += 2)
        changes[operands[i].index()] = read_boxed(operands[i + 1]);
    Outcomes outcomes;
    if (const auto hint = static_cast<UpdateHint>(in_->n()); hint == UpdateHint::in_place) {
        const Expr fresh = load(self_, offset::heap_fresh);
        unless(below(object.word - fresh, state_.heap_top - fresh), Odds::likely,
               [&] { add_outcome(outcomes, changed_copy(object, header, changes)); });
        for (const auto& [index, value] : changes) store(object.word, offset::field(index), value.word);
        add_outcome(outcomes, object.word);
    } else {
        if (hint == UpdateHint::reuse) {
            ensure_room(header_words(header) + 1);
            Expr differs = emit_.condition(false);
            for (const auto& [index, value] : changes)
                differs = differs | differ(field_of(object, offset::field(index)).word, value.word);
            unless(differs, Odds::even, [&] { add_outcome(outcomes, object.word); });
        }
        add_outcome(outcomes, changed_copy(object, header, changes));
    }
    give({.word = join(outcomes), .types = types_of(header_kind(header)), .header = header});
}

void Region::lower_set_element() {
    const std::span<const Operand> operands = in_->list(in_->b);
    const Term position = read(operands[0]).constant;
    const Value tuple = read_boxed(operands[1]);
    const auto index = static_cast<size_t>(position.small_value() - 1);
    if (!tuple.is(type::tuple) || !position.is_small() || index >= header_words(tuple.header)) {
        lower_bif(type::tuple);
        return;
    }
    const Expr copy = changed_copy(tuple, tuple.header, {{index, read_boxed(operands[2])}});
    give({.word = copy, .types = type::tuple, .header = tuple.header});
}

void Region::lower_accessor() {
    if (in_->op == Op::self) {
        give({load(self_, offset::pid), type::other});
        return;
    }
    Value subject = read_boxed(in_->a);
    const Op op = in_->op;
    Types wanted = op == Op::tuple_size ? type::tuple : type::cons;
    if (op == Op::has_arity) wanted = type::fun;
    require(has_type(subject, wanted));
    narrow(subject, wanted);
    if (wanted == type::cons) {
        give(field_of(subject, op == Op::head ? offset::head : offset::tail));
    } else if (wanted == type::tuple) {
        give(small(size_in(load(subject.word, offset::header)) << tag::bits));
    } else {
        require(equal(load(load(subject.word, offset::field(0)), offset::fun_arity, sizeof(uint32_t))
                          << tag::bits,
                      read_boxed(in_->b).word));
        branch_to(in_ + 1);
    }
}

void Region::lower_map_get() {
    if (has_missed()) {
        lower_bif();
        return;
    }
    quick_or_native(type::any, [&](Assume assume) {
        const Value key = read(in_->a);
        const Value map = read(in_->b);
        assume(boxed_and(map, [](Expr header) { return is_kind(header, Kind::flat_map); }));
        const Expr size = size_in(load(map.word, offset::header)) - 1;
        const Expr keys = load(map.word, offset::field(0));
        if (!key.constant.is_none()) {
            const size_t hint = in_->n();
            assume(below(emit_.word(hint), size));
            assume(equal(load(keys, offset::field(hint)), key.word));
            return load(map.word, offset::field(1 + hint));
        }
        const Emitter::Incoming first{emit_.word(0), emit_.block()};
        const Block search = emit_.new_block();
        emit_.jump(search);
        emit_.move_to(search);
        const Expr index = emit_.phi({&first, 1});
        assume(below(index, size));
        unless(equal(load(keys + index * sizeof(Term), offset::field(0)), key.word), Odds::even, [&] {
            Emitter::extend_phi(index, {index + 1, emit_.block()});
            emit_.jump(search);
        });
        return load(map.word + index * sizeof(Term), offset::field(1));
    });
}

void Region::lower_map_put() {
    const MapProfile profile = MapProfile::of(*in_);
    if (profile.size() == 0) {
        lower_bif(type::map);
        return;
    }
    in_->for_each_source([&](Operand operand) { read_boxed(operand); });
    ensure_room(profile.size() + 2);
    quick_or_native(type::map, [&](Assume assume) {
        const Value map = read(MapProfile::map(*in_));
        const Word header = make_header(Kind::flat_map, profile.size() + 1);
        assume(boxed_and(map, [&](Expr found) { return equal(found, header); }));
        const Expr keys = load(map.word, offset::field(0));
        std::map<size_t, Value> changes;
        for (size_t i = 0; i < MapProfile::key_count(*in_); ++i) {
            assume(
                equal(load(keys, offset::field(profile.place_of(i))), read(MapProfile::key(*in_, i)).word));
            changes[1 + profile.place_of(i)] = read(MapProfile::value(*in_, i));
        }
        return changed_copy({map.word}, header, changes);
    });
}

}  // namespace purlin::vm::jit
