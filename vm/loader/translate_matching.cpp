// Matching bitstrings.

#include "vm/loader/translation.hpp"
#include "vm/semantics/bit_matching.hpp"

namespace purlin::vm {
namespace {

/// The operands of a bs_match, which are commands, each an atom and its own operands.
class Commands {
public:
    explicit Commands(std::span<const BeamOperand> operands) : rest_(operands) {}

    bool at_end() const { return rest_.empty(); }
    BeamOperand take() {
        if (rest_.empty()) damaged("a match is incomplete");
        return std::exchange(rest_, rest_.subspan(1)).front();
    }
    int64_t number() {
        const BeamOperand operand = take();
        if (!operand.is(BeamOperand::Tag::number)) damaged("a match has a size that is no number");
        return operand.value;
    }

private:
    std::span<const BeamOperand> rest_;
};

/// How many bits an instruction passes over, if it is one that can rely on an earlier match_ensure.
std::optional<uint64_t> fixed_bits(const Assembler& out, const Assembler::Draft& draft) {
    if (draft.op == Op::match_skip) return out.value_of(draft.b).small_value();
    if (draft.op != Op::match_integer && draft.op != Op::match_literal) return std::nullopt;
    return FixedField::unpack(out.value_of(draft.b)).bits;
}

}  // namespace

void Translation::match_sized(Label otherwise, Operand state, Segment segment, BeamOperand size, Operand to) {
    const bool is_constant =
        size.is(BeamOperand::Tag::integer) && size.value >= 0 && size.value <= UINT32_MAX;
    const int64_t bits = is_constant ? size.value * segment.unit : -1;
    if (is_constant && segment.type == SegmentType::skip) {
        emit<semantics::match_skip>(Op::match_skip, otherwise, {state, small(bits)});
    } else if (segment.type == SegmentType::integer && bits > 0 && bits <= FixedField::max_bits &&
               (!segment.is_little || bits % 8 == 0)) {
        const FixedField field{static_cast<uint32_t>(bits), segment.is_little, segment.is_signed};
        emit<semantics::match_integer>(Op::match_integer, otherwise, {state, out_.constant(field.pack())},
                                       to);
    } else if (term_of(size) == atom::all) {
        emit<semantics::match_rest>(Op::bif, otherwise, {state, out_.constant(segment.pack())}, to);
    } else {
        emit<semantics::match_segment>(Op::match_segment, otherwise,
                                       {state, out_.constant(segment.pack()), source(size)}, to);
    }
}

void Translation::match_bounds(Label otherwise, Operand state, int64_t bits, int64_t unit) {
    if (unit == 0 || unit > MatchBounds::max_unit) damaged("a unit is out of range");
    const MatchBounds bounds{std::min<uint64_t>(bits, MatchBounds::max_bits), static_cast<uint32_t>(unit)};
    emit<semantics::match_ensure>(Op::match_ensure, otherwise, {state, out_.constant(bounds.pack())});
}

void Translation::match_value(Label otherwise, Operand state, int64_t bits, int64_t value) {
    if (bits == 0 || bits > FixedField::max_bits || value >> bits != 0)
        damaged("a match compares a wrong number of bits");
    const FixedField field{.bits = static_cast<uint32_t>(bits), .value = static_cast<uint64_t>(value)};
    emit<semantics::match_literal>(Op::match_literal, otherwise, {state, out_.constant(field.pack())});
}

/// The first command mostly tests the size for all the rest, which then need no test of their own.
void Translation::match_commands(const BeamInstruction& in) {
    const Label otherwise = in[0].index();
    const Operand state = source(in[1]);
    uint64_t ensured = 0;
    bool follows_plain_ensure = false;
    for (Commands commands(in.list); !commands.at_end();) {
        const Term name = term_of(commands.take());
        if (name == "ensure_at_least"_atom || name == "ensure_exactly"_atom) {
            const int64_t bits = commands.number();
            const int64_t unit = name == "ensure_exactly"_atom ? 0 : commands.number();
            if (name == "ensure_exactly"_atom)
                emit<semantics::match_size>(Op::match_size, otherwise, {state, small(bits)});
            else
                match_bounds(otherwise, state, bits, unit);
            ensured = static_cast<uint64_t>(bits);
            follows_plain_ensure = unit == 1;
            continue;
        }
        if (name == "integer"_atom || name == "binary"_atom) {
            commands.take();  // the live registers
            const BeamOperand flags = commands.take();
            const BeamOperand size{BeamOperand::Tag::integer, commands.number()};
            const SegmentType type = name == "integer"_atom ? SegmentType::integer : SegmentType::binary;
            const Segment segment = describe(type, commands.number(), flags);
            match_sized(otherwise, state, segment, size, destination(commands.take()));
        } else if (name == "=:="_atom) {
            commands.take();  // always []
            const int64_t bits = commands.number();
            match_value(otherwise, state, bits, commands.number());
        } else if (name == "skip"_atom) {
            emit<semantics::match_skip>(Op::match_skip, otherwise, {state, small(commands.number())});
        } else if (name == "get_tail"_atom) {
            commands.take();  // the live registers
            commands.take();  // the unit, which has been tested
            emit<semantics::match_tail>(Op::match_tail, Assembler::no_label, {state},
                                        destination(commands.take()));
        } else {
            damaged("a match has an unknown command");
        }
        ensured = rely_on_ensure(ensured, std::exchange(follows_plain_ensure, false));
    }
}

/// Spares the last instruction its test if it needs no more than `ensured` bits, and gives what is then left.
uint64_t Translation::rely_on_ensure(uint64_t ensured, bool follows_plain_ensure) {
    Assembler::Draft* last = out_.previous();
    const std::optional<uint64_t> bits = last ? fixed_bits(out_, *last) : std::nullopt;
    if (!bits || *bits > ensured) return 0;
    if (*bits == ensured &&
        follows_plain_ensure) {  // its own test is that very one, and saves an instruction
        const Assembler::Draft alone = *last;
        out_.drop_previous();
        *out_.previous() = alone;
    } else {
        last->n = 1;
    }
    return ensured - *bits;
}

void Translation::match_string(const BeamInstruction& in) {
    const int64_t bits = in[2].value;
    const Operand offset = string_offset(in[3].value, (bits + 7) / 8);
    if (bits == 0 || bits > FixedField::max_bits) {
        emit<semantics::match_string>(Op::bif, in[0].index(),
                                      {source(in[1]), out_.constant(module_.strings), offset, small(bits)});
        return;
    }
    const BitSpan strings = Bitstring(module_.strings).bits();
    const auto size = static_cast<uint32_t>(bits);
    match_value(
        in[0].index(), source(in[1]), bits,
        static_cast<int64_t>(read_bits(strings.base, strings.offset + size_t{8} * in[3].index(), size)));
}

bool Translation::translate_match(const BeamInstruction& in) {
    constexpr Label raises = Assembler::no_label;
    const Label otherwise = in[0].index();
    const Operand discarded = Operand::x(scratch_register);
    const auto get = [&](SegmentType type) {
        match_sized(otherwise, source(in[1]), describe(type, in[4].value, in[5]), in[3], destination(in[6]));
    };
    const auto utf = [&](SegmentType type, Operand to) {
        if (type == SegmentType::utf8)
            emit<semantics::match_utf8>(Op::match_utf8, otherwise, {source(in[1])}, to);
        else
            emit<semantics::match_wide_character>(
                Op::bif, otherwise, {source(in[1]), out_.constant(describe(type, 1, in[3]).pack())}, to);
    };
    switch (in.op) {
        case BeamOp::bs_start_match3:
            emit<semantics::start_match>(Op::start_match, otherwise, {source(in[1])}, destination(in[3]));
            break;
        case BeamOp::bs_start_match4:
            emit<semantics::start_match>(Op::start_match,
                                         in[0].is(BeamOperand::Tag::label) ? otherwise : raises,
                                         {source(in[2])}, destination(in[3]));
            break;
        case BeamOp::bs_get_integer2: get(SegmentType::integer); break;
        case BeamOp::bs_get_float2: get(SegmentType::float_); break;
        case BeamOp::bs_get_binary2: get(SegmentType::binary); break;
        case BeamOp::bs_skip_bits2:
            match_sized(otherwise, source(in[1]), describe(SegmentType::skip, in[3].value), in[2], discarded);
            break;
        case BeamOp::bs_get_utf8: utf(SegmentType::utf8, destination(in[4])); break;
        case BeamOp::bs_get_utf16: utf(SegmentType::utf16, destination(in[4])); break;
        case BeamOp::bs_get_utf32: utf(SegmentType::utf32, destination(in[4])); break;
        case BeamOp::bs_skip_utf8: utf(SegmentType::utf8, discarded); break;
        case BeamOp::bs_skip_utf16: utf(SegmentType::utf16, discarded); break;
        case BeamOp::bs_skip_utf32: utf(SegmentType::utf32, discarded); break;
        case BeamOp::bs_match_string: match_string(in); break;
        case BeamOp::bs_test_tail2:
            emit<semantics::match_size>(Op::match_size, otherwise, {source(in[1]), small(in[2].value)});
            break;
        case BeamOp::bs_test_unit: match_bounds(otherwise, source(in[1]), 0, in[2].value); break;
        case BeamOp::bs_match: match_commands(in); break;
        case BeamOp::bs_get_position:
            emit<semantics::get_position>(Op::get_position, raises, {source(in[0])}, destination(in[1]));
            break;
        case BeamOp::bs_set_position:
            emit<semantics::set_position>(Op::set_position, raises, {source(in[0]), source(in[1])});
            break;
        case BeamOp::bs_get_tail:
            emit<semantics::match_tail>(Op::match_tail, raises, {source(in[0])}, destination(in[1]));
            break;
        default: return false;
    }
    return true;
}

}  // namespace purlin::vm
