#include "vm/semantics/bit_matching.hpp"

#include "vm/process/process.hpp"
#include "vm/semantics/bit_numbers.hpp"
#include "vm/term/layout.hpp"
#include "vm/term/text.hpp"

namespace purlin::vm::semantics {
namespace {

constexpr Result no_match = badarg();

size_t count_of(Term small) { return static_cast<size_t>(small.small_value()); }

class Cursor {
public:
    explicit Cursor(Term state) : state_(state.as<MatchState>()) {}

    size_t left() const { return state_.end - state_.position; }
    BitSpan ahead(size_t bits) const { return {state_.base, state_.position, bits}; }
    /// Moves on if `value` is one.
    Result take(size_t bits, Term value) const {
        if (value.is_none()) return no_match;
        state_.position += bits;
        return value;
    }
    Term bitstring(Heap& heap, size_t bits) const {
        if (bits > HeapBinary::max_bytes * 8) {
            const Term slice = heap.allocate_object(Kind::slice, Slice::words - 1);
            slice.as<Slice>() = {slice.header(), bits, const_cast<uint8_t*>(state_.base), state_.position,
                                 state_.owner};
            return slice;
        }
        const bool is_whole = bits == state_.end && state_.owner.kind() == Kind::heap_binary;
        return is_whole ? state_.owner : copy_bitstring(heap, ahead(bits));
    }

private:
    MatchState& state_;
};

Term read_float(Heap& heap, BitSpan bits, bool is_little) {
    if (bits.size == 0) return heap.make_float(0);
    const std::optional<double> value =
        is_float_size(bits.size) ? decode_float(read_word(bits, is_little), bits.size) : std::nullopt;
    return value ? heap.make_float(*value) : Term::none();
}

[[gnu::always_inline]] inline Result match_bits(Heap& heap, const Cursor& cursor, Segment segment,
                                                size_t bits) {
    switch (segment.type) {
        case SegmentType::integer: return cursor.take(bits, read_integer(heap, cursor.ahead(bits), segment));
        case SegmentType::float_:
            return cursor.take(bits, read_float(heap, cursor.ahead(bits), segment.is_little));
        case SegmentType::binary: return cursor.take(bits, cursor.bitstring(heap, bits));
        default: return cursor.take(bits, atom::ok);
    }
}

}  // namespace

Result start_match(Process& self, const Term* arguments) {
    const Term subject = arguments[0];
    if (subject.is(Kind::match_state)) return subject;
    if (!subject.is_bitstring()) return no_match;
    const BitSpan bits = Bitstring(subject).bits();
    const Term state = self.heap().allocate_object(Kind::match_state, MatchState::words - 1);
    state.as<MatchState>() = {state.header(), bits.offset + bits.size, bits.base, bits.offset,
                              subject.kind() == Kind::slice ? subject.as<Slice>().owner : subject};
    return state;
}

Result match_integer(Process& /*self*/, const Term* arguments) {
    const Cursor cursor(arguments[0]);
    const FixedField field = FixedField::unpack(arguments[1]);
    if (cursor.left() < field.bits) return no_match;
    const uint64_t word = read_word(cursor.ahead(field.bits), field.is_little);
    const uint32_t spare = field.is_signed ? 64 - field.bits : 0;
    return cursor.take(field.bits, Term::small(static_cast<int64_t>(word << spare) >> spare));
}

Result match_literal(Process& /*self*/, const Term* arguments) {
    const Cursor cursor(arguments[0]);
    const FixedField field = FixedField::unpack(arguments[1]);
    return cursor.left() >= field.bits && read_word(cursor.ahead(field.bits), false) == field.value
               ? cursor.take(field.bits, atom::ok)
               : no_match;
}

Result match_skip(Process& /*self*/, const Term* arguments) {
    const Cursor cursor(arguments[0]);
    return cursor.left() >= count_of(arguments[1]) ? cursor.take(count_of(arguments[1]), atom::ok) : no_match;
}

Result match_size(Process& /*self*/, const Term* arguments) {
    return Cursor(arguments[0]).left() == count_of(arguments[1]) ? atom::ok : no_match;
}
Result match_ensure(Process& /*self*/, const Term* arguments) {
    return MatchBounds::unpack(arguments[1]).are_met_by(Cursor(arguments[0]).left()) ? atom::ok : no_match;
}

Result match_rest(Process& self, const Term* arguments) {
    const Cursor cursor(arguments[0]);
    const Segment segment = Segment::unpack(arguments[1]);
    if (segment.unit > 1 && cursor.left() % segment.unit != 0) return no_match;
    return match_bits(self.heap(), cursor, segment, cursor.left());
}

Result match_segment(Process& self, const Term* arguments) {
    const Cursor cursor(arguments[0]);
    const Segment segment = Segment::unpack(arguments[1]);
    size_t bits = 0;
    if (!arguments[2].is_small() || __builtin_mul_overflow(arguments[2].small_value(), segment.unit, &bits) ||
        bits > cursor.left())
        return no_match;
    return match_bits(self.heap(), cursor, segment, bits);
}

Result match_string(Process& /*self*/, const Term* arguments) {
    const Cursor cursor(arguments[0]);
    const BitSpan wanted =
        Bitstring(arguments[1]).bits().subspan(count_of(arguments[2]), count_of(arguments[3]));
    return cursor.left() >= wanted.size && compare_bits(cursor.ahead(wanted.size), wanted) == 0
               ? cursor.take(wanted.size, atom::ok)
               : no_match;
}

Result match_utf8(Process& /*self*/, const Term* arguments) {
    const Cursor cursor(arguments[0]);
    std::array<uint8_t, 4> bytes{};
    const BitSpan ahead = cursor.ahead(std::min(cursor.left() / 8, bytes.size()) * 8);
    if (ahead.size == 0) return no_match;
    if (!ahead.is_aligned()) copy_bits(bytes.data(), 0, ahead);
    const DecodedCharacter character =
        decode_utf8({ahead.is_aligned() ? ahead.base + ahead.offset / 8 : bytes.data(), ahead.size / 8});
    return character.size == 0 ? no_match
                               : cursor.take(size_t{8} * character.size, Term::small(character.code_point));
}

Result match_wide_character(Process& /*self*/, const Term* arguments) {
    const Cursor cursor(arguments[0]);
    const Segment segment = Segment::unpack(arguments[1]);
    size_t bits = segment.type == SegmentType::utf16 ? 16 : 32;
    if (cursor.left() < bits) return no_match;
    uint64_t value = read_word(cursor.ahead(bits), segment.is_little);
    if (bits == 16 && (value & 0xFC00) == 0xD800 && cursor.left() >= 32) {
        bits = 32;
        const uint64_t low = read_word(cursor.ahead(bits).subspan(16, 16), segment.is_little);
        if ((low & 0xFC00) != 0xDC00) return no_match;
        value = 0x10000 + ((value & 0x3FF) << 10 | (low & 0x3FF));
    }
    return is_code_point(static_cast<int64_t>(value)) ? cursor.take(bits, Term::small(value)) : no_match;
}

Result get_position(Process& /*self*/, const Term* arguments) {
    return Term::small(arguments[0].as<MatchState>().position);
}

Result set_position(Process& /*self*/, const Term* arguments) {
    arguments[0].as<MatchState>().position = count_of(arguments[1]);
    return atom::ok;
}

Result match_tail(Process& self, const Term* arguments) {
    const Cursor cursor(arguments[0]);
    return cursor.bitstring(self.heap(), cursor.left());
}

}  // namespace purlin::vm::semantics
