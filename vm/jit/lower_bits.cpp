// Matching and building bitstrings.

#include "vm/jit/region.hpp"
#include "vm/semantics/bit_fields.hpp"

namespace purlin::vm::jit {
namespace {

constexpr uint32_t word_bits = 64;
/// With any offset into a byte, this many bits still fit a word.
constexpr uint32_t max_chunk_bits = 56;

Expr low_bits(Expr word, uint32_t count) { return word & ((uint64_t{1} << count) - 1); }
Expr swap_bytes(Expr word, uint32_t bits) {
    return shift_down(apply(Unary::swap_bytes, word), word_bits - bits);
}

struct Chunk {
    Expr value;
    uint32_t bits;
};

/// Writes a whole word at a time, so there must be eight spare bytes after the last chunk.
void write_chunks(Expr base, Expr position, std::span<const Chunk> chunks) {
    for (const Chunk& chunk : chunks) {
        const Expr address = base + shift_down(position, 3);
        const Expr skipped = position & 7;
        Expr word = shift_down(chunk.value << (word_bits - chunk.bits), skipped);
        if (skipped.known() != 0)
            word = word | (load(address, 0, 1) & shift_down(base.emitter().word(0xFF00), skipped))
                              << (word_bits - 8);
        store(address, 0, apply(Unary::swap_bytes, word));
        position = position + chunk.bits;
    }
}

/// The size of an integer segment that is short and constant, else 0.
uint32_t fixed_size(const Instruction& in, std::span<const Operand> piece) {
    const Segment segment = Segment::unpack(in.constant(piece[0]));
    const Term size = piece[2].is(Operand::Kind::constant) ? in.constant(piece[2]) : Term::none();
    if (segment.type != SegmentType::integer || !size.is_small() || size.small_value() < 0 ||
        size.small_value() > max_chunk_bits)
        return 0;
    const auto bits = static_cast<uint32_t>(size.small_value()) * segment.unit;
    return bits <= max_chunk_bits && (!segment.is_little || bits % 8 == 0) ? bits : 0;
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

Value Region::match_state() {
    Value state = read_boxed(in_->a);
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
    if (expects_alignment) guard(equal(position & 7, 0));
    Expr front = load(state.match_base + shift_down(position, 3), 0, bytes);
    if (bytes > 1) front = swap_bytes(front, 8 * bytes);
    if (expects_alignment) return front;
    const Expr last = load(state.match_base + shift_down(position + (bits - 1), 3), 0, 1);
    return low_bits(shift_down(front << 8 | last, emit_.word(8 + 8 * bytes - bits) - (position & 7)), bits);
}

void Region::lower_match() {
    if (in_->op == Op::match_utf8) {
        quick_or_native(type::small, [&](Assume assume) {
            Value state = match_state();
            assume(not_below(state.match_end - state.match_position, 8) & equal(state.match_position & 7, 0));
            const Expr byte = load(state.match_base + shift_down(state.match_position, 3), 0, 1);
            assume(below(byte, 0x80));
            move_match(state, state.match_position + 8);
            return byte << tag::bits;
        });
        return;
    }
    Value state = match_state();
    const Expr left = state.match_end - state.match_position;
    const Term operand = in_->b.is(Operand::Kind::constant) ? in_->constant(in_->b) : Term::none();
    Expr result = emit_.word(0);
    switch (in_->op) {
        case Op::get_position: result = state.match_position; break;
        case Op::set_position: move_match(state, read_boxed(in_->b).word >> tag::bits); break;
        case Op::match_size: require(equal(left, operand.small_value())); break;
        case Op::match_unit:
            require(equal(std::has_single_bit(operand.raw()) ? left & (operand.small_value() - 1)
                                                             : left % operand.small_value(),
                          0));
            break;
        case Op::match_skip:
            require(not_below(left, operand.small_value()));
            move_match(state, state.match_position + operand.small_value());
            break;
        default: {
            const FixedField field = FixedField::unpack(operand);
            require(not_below(left, field.bits));
            result = read_field(state, field.bits);
            if (in_->op == Op::match_literal) require(equal(result, field.value));
            if (field.is_little) result = swap_bytes(result, field.bits);
            if (field.is_signed) result = result << (word_bits - field.bits) >> (word_bits - field.bits);
            move_match(state, state.match_position + field.bits);
        }
    }
    give(small(result << tag::bits));
}

void Region::lower_match_tail() {
    ensure_room(Slice::words);
    quick_or_native(type::bitstring, [&](Assume assume) {
        const Value state = match_state();
        const Expr left = state.match_end - state.match_position;
        assume(not_below(left, HeapBinary::max_bytes * 8 + 1));
        return allocate(
            std::array{emit_.word(make_header(Kind::slice, Slice::words - 1)), left, state.match_base,
                       state.match_position, load(state.word, offset::slice_owner)},
            tag::boxed);
    });
}

/// Builds in line what is only short integers, after perhaps a bitstring to append to.
void Region::lower_build_binary() {
    constexpr size_t piece_operands = 3;
    const std::span<const Operand> all = in_->list(in_->b).subspan(1);
    const Segment first = Segment::unpack(in_->constant(all[0]));
    const bool appends = (first.type == SegmentType::append || first.type == SegmentType::private_append) &&
                         std::has_single_bit(first.unit) && all[2].is(Operand::Kind::constant) &&
                         in_->constant(all[2]) == atom::all;
    const std::span<const Operand> pieces = all.subspan(appends ? piece_operands : 0);
    size_t total = 0;
    for (size_t i = 0; i < pieces.size(); i += piece_operands) {
        const uint32_t bits = fixed_size(*in_, pieces.subspan(i));
        total += bits != 0 ? bits : HeapBinary::max_bytes * 8 + 1;
    }
    if (total > HeapBinary::max_bytes * 8 || all.size() >= argument_registers) {
        lower_bif(type::bitstring);
        return;
    }
    const size_t data_words = (total + word_bits - 1) / word_bits;
    in_->for_each_source([&](Operand operand) { read_boxed(operand); });
    ensure_room(appends ? Slice::words : 2 + data_words + 1);
    quick_or_native(type::bitstring, [&](Assume assume) {
        std::vector<Chunk> chunks;
        for (size_t i = 0; i < pieces.size(); i += piece_operands) {
            const Value value = read(pieces[i + 1]);
            const uint32_t bits = fixed_size(*in_, pieces.subspan(i));
            assume(has_type(value, type::small));
            Expr field = low_bits(value.word >> tag::bits, bits);
            if (Segment::unpack(in_->constant(pieces[i])).is_little) field = swap_bytes(field, bits);
            if (chunks.empty() || chunks.back().bits + bits > max_chunk_bits)
                chunks.push_back({field, bits});
            else
                chunks.back() = {chunks.back().value << bits | field, chunks.back().bits + bits};
        }
        if (!appends) {
            std::vector<Expr> words{emit_.word(make_header(Kind::heap_binary, 1 + data_words)),
                                    emit_.word(total)};
            words.resize(2 + data_words);
            const Expr binary = allocate(words, tag::boxed);
            write_chunks(binary + offset::binary_data, emit_.word(0), chunks);
            return binary;
        }
        const Value start = read(all[1]);
        assume(boxed_and(start, [](Expr header) { return is_kind(header, Kind::slice); }));
        const Expr size = load(start.word, offset::bit_size);
        const Expr begin = load(start.word, offset::slice_offset);
        const Expr owner = load(start.word, offset::slice_owner);
        const Expr base = load(start.word, offset::slice_base);
        const Expr end = begin + size;
        assume(equal(load(owner, offset::handle_detail), end) & equal(size & (first.unit - 1), 0));
        assume(not_below(load(load(owner, offset::handle_target), offset::shared_weight) * 8,
                         end + (total + word_bits)));
        write_chunks(base, end, chunks);
        store(owner, offset::handle_detail, end + total);
        if (first.type == SegmentType::append)
            return allocate(std::array{emit_.word(make_header(Kind::slice, Slice::words - 1)), size + total,
                                       base, begin, owner},
                            tag::boxed);
        store(start.word, offset::bit_size,
              size + total);  // the compiler knows that nothing else has seen it
        return start.word;
    });
}

}  // namespace purlin::vm::jit
