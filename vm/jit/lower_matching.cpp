// Matching bitstrings.

#include "vm/jit/bit_words.hpp"
#include "vm/jit/region.hpp"

namespace purlin::vm::jit {
namespace {

/// A field of 1 to max_chunk_bits at any position, from a bitstring of at least eight bytes.
Expr read_variable_field(const Value& state, Expr bits, Segment segment) {
    Emitter& emit = bits.emitter();
    const Expr wanted = whole_bytes(state.match_position);
    const Expr last_word = whole_bytes(state.match_end + 7) - 8;
    const Expr byte = emit.choose(below(wanted, last_word), wanted, last_word);
    const Expr spare = emit.word(word_bits) - bits;
    Expr top = apply(Unary::swap_bytes, load(state.match_base + byte)) << (state.match_position - byte * 8);
    if (segment.is_little) top = apply(Unary::swap_bytes, top) << spare;
    return segment.is_signed ? top >> spare : shift_down(top, spare);
}

/// Four or eight bytes that start at a byte.
Expr read_machine_word(const Value& state, uint32_t bits, Segment segment) {
    const Expr word = load(state.match_base + whole_bytes(state.match_position), 0, bits / 8);
    return segment.is_little ? word : swap_bytes(word, bits);
}

}  // namespace

void Region::lower_start_match() {
    const Value subject = read_boxed(in_->a);
    if (subject.is(type::match_state)) {
        give(subject);
        return;
    }
    Outcomes outcomes;
    const auto begin = [&] {
        require(has_type(subject, type::bitstring));
        ensure_room(MatchState::words);
        const Expr size = load(subject.word, offset::bit_size);
        const Expr header = emit_.word(make_header(Kind::match_state, MatchState::words - 1));
        unless(is_kind(load(subject.word, offset::header), Kind::slice), Odds::even, [&] {
            add_outcome(outcomes, allocate(std::array{header, size, subject.word + offset::binary_data,
                                                      emit_.word(0), subject.word},
                                           tag::boxed));
        });
        const Expr start = load(subject.word, offset::slice_offset);
        add_outcome(outcomes,
                    allocate(std::array{header, start + size, load(subject.word, offset::slice_base), start,
                                        load(subject.word, offset::slice_owner)},
                             tag::boxed));
    };
    unless(has_type(subject, type::match_state), Odds::even, begin);
    add_outcome(outcomes, subject.word);
    give({join(outcomes), type::match_state});
}

/// Of a bitstring, or of what is left of a match. The interpreter notes a miss where it meets the latter.
void Region::lower_bitstring_size() {
    Value subject = read_boxed(in_->a);
    const auto left_of_match = [&] {
        const Value state = match_state(in_->a);
        return state.match_end - state.match_position;
    };
    Expr bits;
    if (subject.is(type::match_state)) {
        bits = left_of_match();
    } else if (has_missed()) {
        Outcomes outcomes;
        unless(has_type(subject, type::bitstring), Odds::even, [&] {
            require(has_type(subject, type::match_state));
            add_outcome(outcomes, left_of_match());
        });
        add_outcome(outcomes, load(subject.word, offset::bit_size));
        bits = join(outcomes);
    } else {
        unless(has_type(subject, type::bitstring), Odds::likely, [&] {
            guard(~has_type(subject, type::match_state));
            fail();
        });
        narrow(subject, type::bitstring);
        bits = load(subject.word, offset::bit_size);
    }
    give(small(in_->op == Op::bit_size ? bits << tag::bits : (bits + 7) & ~tag::mask));
}

Value Region::match_state(Operand operand) {
    Value state = read_boxed(operand);
    Value loaded = state;
    if (!state.match_base) loaded.match_base = load(state.word, offset::match_base);
    if (!state.match_end) loaded.match_end = load(state.word, offset::match_end);
    if (!state.match_position) loaded.match_position = load(state.word, offset::match_position);
    loaded.types = type::match_state;
    state_.learn(state, [&](Value& known) { known = loaded; });
    return state;
}

void Region::move_match(Value& state, Expr position) {
    store(state.word, offset::match_position, position);
    state_.forget_match_positions();  // another value may be this same state
    state_.learn(state, [&](Value& known) { known.match_position = position; });
}

/// Big-endian, and reading no byte that the field has no bit in.
Expr Region::read_field(const Value& state, uint32_t bits) {
    const Expr position = state.match_position;
    const uint32_t bytes = (bits + 7) / 8;
    const bool expects_alignment = bits % 8 == 0 && !has_missed();
    if (expects_alignment) guard(is_whole_bytes(position));
    Expr front = load(state.match_base + whole_bytes(position), 0, bytes);
    if (bytes > 1) front = swap_bytes(front, 8 * bytes);
    if (expects_alignment) return front;
    const Expr last = load(state.match_base + whole_bytes(position + (bits - 1)), 0, 1);
    return low_bits(shift_down(front << 8 | last, emit_.word(8 + 8 * bytes - bits) - (position & 7)), bits);
}

/// In line up to the surrogates.
void Region::lower_match_utf8() {
    Value state = match_state(in_->a);
    quick_or_native(type::small, [&](Assume assume) {
        const Expr position = state.match_position;
        const Expr left = state.match_end - position;
        assume(not_below(left, 8) & is_whole_bytes(position));
        const Expr address = state.match_base + whole_bytes(position);
        const Expr first = load(address, 0, 1);
        Outcomes outcomes;
        unless(below(first, 0x80), Odds::likely, [&] {
            assume(not_below(left, 24));
            const Expr bytes = swap_bytes(load(address, 0, 3), 24);
            const Expr of_two = (bytes >> 10 & 0x7C0) | (bytes >> 8 & 0x3F);
            const Expr of_three = (bytes >> 4 & 0xF000) | (bytes >> 2 & 0xFC0) | (bytes & 0x3F);
            const Expr is_two = equal(bytes & 0xE0C000, 0xC08000) & not_below(of_two, 0x80);
            assume(is_two | (equal(bytes & 0xF0C0C0, 0xE08080) & below(of_three - 0x800, 0xD800 - 0x800)));
            move_match(state, position + emit_.choose(is_two, emit_.word(16), emit_.word(24)));
            add_outcome(outcomes, emit_.choose(is_two, of_two, of_three));
        });
        move_match(state, position + 8);
        add_outcome(outcomes, first);
        return join(outcomes) << tag::bits;
    });
}

void Region::lower_match() {
    Value state = match_state(in_->a);
    const Expr left = state.match_end - state.match_position;
    const Term operand = in_->b.is(Operand::Kind::constant) ? in_->constant(in_->b) : Term::none();
    Expr result = emit_.word(0);
    switch (in_->op) {
        case Op::get_position: result = state.match_position; break;
        case Op::set_position: move_match(state, read_boxed(in_->b).word >> tag::bits); break;
        case Op::match_size: require(equal(left, operand.small_value())); break;
        case Op::match_ensure: {
            const MatchBounds bounds = MatchBounds::unpack(operand);
            const Expr rest = left - bounds.bits;
            Expr holds = not_below(left, bounds.bits);
            if (bounds.unit > 1)
                holds = holds & equal(std::has_single_bit(bounds.unit) ? rest & (bounds.unit - 1)
                                                                       : rest % bounds.unit,
                                      0);
            require(holds);
            break;
        }
        case Op::match_skip:
            if (in_->n() == 0) require(not_below(left, operand.small_value()));
            move_match(state, state.match_position + operand.small_value());
            break;
        default: {
            const FixedField field = FixedField::unpack(operand);
            if (in_->n() == 0) require(not_below(left, field.bits));
            result = read_field(state, field.bits);
            if (in_->op == Op::match_literal) require(equal(result, field.value));
            if (field.is_little) result = swap_bytes(result, field.bits);
            if (field.is_signed) result = result << (word_bits - field.bits) >> (word_bits - field.bits);
            move_match(state, state.match_position + field.bits);
        }
    }
    give(small(result << tag::bits));
}

Expr Region::bits_ahead(const Value& state, Expr bits, Assume assume) {
    Outcomes outcomes;
    unless(below(bits, max_heap_bits + 1), Odds::even, [&] {
        const Expr header = emit_.word(make_header(Kind::slice, Slice::words - 1));
        add_outcome(outcomes, allocate(std::array{header, bits, state.match_base, state.match_position,
                                                  load(state.word, offset::slice_owner)},
                                       tag::boxed));
    });
    assume(is_whole_bytes(bits | state.match_position));
    const Expr copy = allocate_heap_binary(bits);
    copy_bytes(copy + offset::binary_data, state.match_base + whole_bytes(state.match_position), bits);
    add_outcome(outcomes, copy);
    return join(outcomes);
}

void Region::lower_match_tail() {
    ensure_room(HeapBinary::max_words);
    const Value state = match_state(in_->a);
    quick_or_native(type::bitstring, [&](Assume assume) {
        return bits_ahead(state, state.match_end - state.match_position, assume);
    });
}

void Region::lower_match_float(Value& state, uint32_t bits, Segment segment) {
    constexpr Word exponent = Word{0x7FF} << 52;
    guard(is_whole_bytes(state.match_position));
    require(not_below(state.match_end - state.match_position, bits));
    const Expr real = apply(bits == 32 ? Unary::from_single_bits : Unary::from_bits,
                            read_machine_word(state, bits, segment));
    require(differ(apply(Unary::to_bits, real) & exponent, exponent));
    Value value{.types = type::float_, .real = real};
    if (in_->c.is(Operand::Kind::y)) value = boxed(value);  // its guard must come before the move
    move_match(state, state.match_position + bits);
    give(value);
}

void Region::lower_match_segment() {
    const std::span<const Operand> operands = in_->list(in_->b);
    const Segment segment = Segment::unpack(in_->constant(operands[1]));
    const Value size = read_boxed(operands[2]);
    const auto has_bits = [&](int64_t bits) {
        return segment.unit != 0 && bits % segment.unit == 0 &&
               size.constant == Term::small(bits / segment.unit);
    };
    Value state = match_state(operands[0]);
    if (segment.type == SegmentType::float_) {
        if ((has_bits(32) || has_bits(64)) && !has_missed())
            lower_match_float(state, has_bits(32) ? 32 : 64, segment);
        else
            lower_bif(type::float_);
        return;
    }
    const bool is_binary = segment.type == SegmentType::binary;
    const bool is_integer = segment.type == SegmentType::integer;
    if (is_binary) ensure_room(HeapBinary::max_words);
    const Types types = is_binary ? type::bitstring : is_integer ? type::integer : type::atom;
    quick_or_native(types, [&](Assume assume) {
        const Expr bits = segment_bits(size, segment.unit, assume);
        assume(not_below(state.match_end - state.match_position, bits));
        Expr result = word_of(atom::ok);
        if (is_binary) {
            result = bits_ahead(state, bits, assume);
        } else if (is_integer && has_bits(word_bits)) {
            assume(is_whole_bytes(state.match_position));
            const Expr value = read_machine_word(state, word_bits, segment);
            result = value << tag::bits;
            assume(segment.is_signed ? equal(result >> tag::bits, value) : below(value, Term::max_small + 1));
        } else if (is_integer) {
            assume(below(bits - 1, max_chunk_bits) & not_below(state.match_end, word_bits));
            if (segment.is_little) assume(is_whole_bytes(bits));
            result = read_variable_field(state, bits, segment) << tag::bits;
        }
        move_match(state, state.match_position + bits);
        return result;
    });
}

}  // namespace purlin::vm::jit
