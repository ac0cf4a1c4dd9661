// Building bitstrings.

#include <algorithm>

#include "vm/jit/bit_words.hpp"
#include "vm/jit/region.hpp"

namespace purlin::vm::jit {

/// A part of the bitstring to be: a few bits in a word, or whole bytes in memory.
struct Chunk {
    Expr bits;
    Expr top{};  // the bits at the high end of a word, with zeros after them
    uint32_t most_bits = 0;
    Expr address{};
};

namespace {

constexpr size_t piece_operands = 3;

/// The size of a segment, if it is a constant that fits a word, else 0.
uint32_t fixed_size(const Instruction& in, Segment segment, Operand operand) {
    const Term size = operand.is(Operand::Kind::constant) ? in.constant(operand) : Term::none();
    if (!size.is_small() || size.small_value() <= 0 || size.small_value() > word_bits) return 0;
    const auto bits = static_cast<uint32_t>(size.small_value()) * segment.unit;
    return bits <= word_bits ? bits : 0;
}

bool is_whole_bitstring(const Instruction& in, Operand size) {
    return size.is(Operand::Kind::constant) && in.constant(size) == atom::all;
}

bool has_short_cut(const Instruction& in, std::span<const Operand> piece) {
    const Segment segment = Segment::unpack(in.constant(piece[0]));
    const uint32_t bits = fixed_size(in, segment, piece[2]);
    switch (segment.type) {
        case SegmentType::integer:
            return bits != 0 ? !segment.is_little || bits % 8 == 0
                             : !segment.is_little && !piece[2].is(Operand::Kind::constant);
        case SegmentType::float_: return bits == 32 || bits == 64;
        case SegmentType::utf8: return true;
        case SegmentType::binary:
        case SegmentType::append:
        case SegmentType::private_append: return segment.unit == 1 || segment.unit == 8;
        default: return false;
    }
}

/// Adds the low `bits` of `value`, to the last chunk if there is room in it.
void add_field(std::vector<Chunk>& chunks, Expr value, Expr bits, uint32_t most_bits) {
    const Expr top = value << 1 << (value.emitter().word(word_bits - 1) - bits);  // `bits` may be 0
    if (chunks.empty() || chunks.back().address || chunks.back().most_bits + most_bits > max_chunk_bits) {
        chunks.push_back({.bits = bits, .top = top, .most_bits = most_bits});
        return;
    }
    Chunk& last = chunks.back();
    last = {.bits = last.bits + bits,
            .top = last.top | shift_down(top, last.bits),
            .most_bits = last.most_bits + most_bits};
}

void add_fixed_field(std::vector<Chunk>& chunks, Expr value, uint32_t bits, bool is_little) {
    constexpr uint32_t half = word_bits / 2;
    Emitter& emit = value.emitter();
    if (is_little) value = swap_bytes(value, bits);
    if (bits > max_chunk_bits) {
        add_field(chunks, shift_down(value, half), emit.word(bits - half), bits - half);
        bits = half;
    }
    add_field(chunks, value, emit.word(bits), bits);
}

/// Of at most three bytes.
void add_utf8(std::vector<Chunk>& chunks, Expr code) {
    Emitter& emit = code.emitter();
    const Expr last_two = (code << 2 & 0x3F00) | (code & 0x3F);
    const auto by_size = [&](Expr one, Expr two, Expr three) {
        return emit.choose(below(code, 0x80), one, emit.choose(below(code, 0x800), two, three));
    };
    add_field(chunks, by_size(code, last_two | 0xC080, (code << 4 & 0xF0000) | last_two | 0xE08080),
              by_size(emit.word(8), emit.word(16), emit.word(24)), 24);
}

/// Writes a whole word, so there must be eight spare bytes after the chunk.
void write_chunk(Expr base, Expr position, const Chunk& chunk) {
    const Expr address = base + whole_bytes(position);
    const Expr skipped = position & 7;
    Expr word = shift_down(chunk.top, skipped);
    if (skipped.known() != 0)
        word = word | (load(address, 0, 1) & shift_down(base.emitter().word(0xFF00), skipped))
                          << (word_bits - 8);
    store(address, 0, apply(Unary::swap_bytes, word));
}

}  // namespace

Expr Region::segment_bits(const Value& size, uint32_t unit, Assume assume) {
    constexpr Word far_from_overflow = Word{1} << 48;
    assume(has_type(size, type::small));
    assume(below(size.word, far_from_overflow));
    return shift_down(size.word, tag::bits) * unit;
}

Expr Region::first_byte(const Value& bitstring, Assume assume) {
    Outcomes outcomes;
    unless(is_kind(load(bitstring.word, offset::header), Kind::heap_binary), Odds::even, [&] {
        const Expr start = load(bitstring.word, offset::slice_offset);
        assume(is_whole_bytes(start));
        add_outcome(outcomes, load(bitstring.word, offset::slice_base) + whole_bytes(start));
    });
    add_outcome(outcomes, bitstring.word + offset::binary_data);
    return join(outcomes);
}

void Region::add_piece(std::vector<Chunk>& chunks, std::span<const Operand> piece, Assume assume) {
    const Segment segment = Segment::unpack(in_->constant(piece[0]));
    const Value value = read(piece[1]);
    const uint32_t fixed = fixed_size(*in_, segment, piece[2]);
    if (segment.type == SegmentType::float_) {
        if (!value.real) assume(equal(value.word & 3, tag::flonum));
        const Expr real = value.real ? value.real : apply(Unary::from_bits, flonum_bits(value.word));
        add_fixed_field(chunks, apply(fixed == 32 ? Unary::to_single_bits : Unary::to_bits, real), fixed,
                        segment.is_little);
    } else if (segment.type == SegmentType::utf8) {
        constexpr Word first_surrogate = 0xD800;
        assume(has_type(value, type::small));
        assume(below(value.word, first_surrogate << tag::bits));
        add_utf8(chunks, value.word >> tag::bits);
    } else if (segment.type == SegmentType::integer) {
        assume(has_type(value, type::small));
        if (fixed != 0) {
            add_fixed_field(chunks, value.word >> tag::bits, fixed, segment.is_little);
            return;
        }
        const Expr bits = segment_bits(read(piece[2]), segment.unit, assume);
        assume(below(bits, max_chunk_bits + 1));
        add_field(chunks, value.word >> tag::bits, bits, max_chunk_bits);
    } else {
        assume(has_type(value, type::bitstring));
        const Expr size = load(value.word, offset::bit_size);
        const Expr bits =
            is_whole_bitstring(*in_, piece[2]) ? size : segment_bits(read(piece[2]), segment.unit, assume);
        assume(is_whole_bytes(bits) & not_below(size, bits));
        chunks.push_back({.bits = bits, .address = first_byte(value, assume)});
    }
}

Expr Region::allocate_heap_binary(Expr bits) {
    const Expr data_words = shift_down(bits + (word_bits - 1), 6);
    const Expr header = (data_words << tag::byte_bits) + make_header(Kind::heap_binary, 1);
    const Expr binary = allocate(std::array{header, bits}, tag::boxed);
    state_.heap_top = state_.heap_top + data_words * sizeof(Term);
    state_.room -= data_words.known().value_or(HeapBinary::max_bytes / sizeof(Term));
    return binary;
}

void Region::copy_bytes(Expr to, Expr from, Expr bits) {
    emit_.call(unit_.host(HostCall::copy_bytes), {to, from, whole_bytes(bits)});
}

Region::Destination Region::extend(const Value& start, bool is_private, Expr more, Assume assume) {
    const Expr size = load(start.word, offset::bit_size);
    const Expr total = size + more;
    Outcomes outcomes;
    std::vector<Emitter::Incoming> bases, positions;
    const auto arrive = [&](const Destination& destination) {
        add_outcome(outcomes, destination.bitstring);
        bases.push_back({destination.base, emit_.block()});
        positions.push_back({destination.position, emit_.block()});
    };
    unless(is_kind(load(start.word, offset::header), Kind::slice), Odds::even, [&] {
        assume(below(total, max_heap_bits + 1));
        const Expr copy = allocate_heap_binary(total);
        copy_bytes(copy + offset::binary_data, start.word + offset::binary_data, size + 7);
        arrive({copy, copy + offset::binary_data, size});
    });
    const Expr begin = load(start.word, offset::slice_offset);
    const Expr owner = load(start.word, offset::slice_owner);
    const Expr base = load(start.word, offset::slice_base);
    const Expr end = begin + size;
    assume(equal(load(owner, offset::handle_detail), end) & is_whole_bytes(begin));
    assume(not_below(load(load(owner, offset::handle_target), offset::shared_weight) * 8,
                     end + more + word_bits));
    store(owner, offset::handle_detail, end + more);
    if (is_private) store(start.word, offset::bit_size, total);  // nothing else has seen it
    const Expr header = emit_.word(make_header(Kind::slice, Slice::words - 1));
    arrive({is_private ? start.word : allocate(std::array{header, total, base, begin, owner}, tag::boxed),
            base, end});
    const Expr bitstring = join(outcomes);
    return {bitstring, emit_.phi(bases), emit_.phi(positions)};
}

/// Builds in line what fits the heap, or the buffer that it appends to.
void Region::lower_build_binary() {
    const std::span<const Operand> all = in_->list(in_->b).subspan(1);
    bool is_quick = all.size() < argument_registers;
    for (size_t i = 0; i < all.size(); i += piece_operands)
        is_quick = is_quick && has_short_cut(*in_, all.subspan(i));
    if (!is_quick) {
        lower_bif(type::bitstring);
        return;
    }
    const Segment first = Segment::unpack(in_->constant(all[0]));
    const bool is_private = first.type == SegmentType::private_append;
    const bool appends =
        (first.type == SegmentType::append || is_private) && is_whole_bitstring(*in_, all[2]);
    in_->for_each_source([&](Operand operand) { read_boxed(operand); });
    ensure_room(HeapBinary::max_words + 1);
    quick_or_native(type::bitstring, [&](Assume assume) {
        const Value start = read(all[1]);
        if (appends) assume(has_type(start, type::bitstring));
        const Expr kept = appends ? load(start.word, offset::bit_size) : emit_.word(0);
        if (appends && first.unit == 8) assume(is_whole_bytes(kept));
        std::vector<Chunk> chunks;
        for (size_t i = appends ? piece_operands : 0; i < all.size(); i += piece_operands)
            add_piece(chunks, all.subspan(i), assume);
        Expr more = emit_.word(0);
        for (const Chunk& chunk : chunks) {
            if (chunk.address) assume(is_whole_bytes(kept + more));
            more = more + chunk.bits;
        }
        if (!appends) assume(below(more, max_heap_bits + 1));
        const Expr fresh = appends ? Expr() : allocate_heap_binary(more);
        Destination to = appends ? extend(start, is_private, more, assume)
                                 : Destination{fresh, fresh + offset::binary_data, emit_.word(0)};
        for (const Chunk& chunk : chunks) {
            if (chunk.address)
                copy_bytes(to.base + whole_bytes(to.position), chunk.address, chunk.bits);
            else
                write_chunk(to.base, to.position, chunk);
            to.position = to.position + chunk.bits;
        }
        if (std::ranges::any_of(chunks, [](const Chunk& chunk) { return static_cast<bool>(chunk.address); }))
            state_.reductions = state_.reductions - shift_down(more, std::countr_zero(bits_per_reduction));
        return to.bitstring;
    });
}

}  // namespace purlin::vm::jit
