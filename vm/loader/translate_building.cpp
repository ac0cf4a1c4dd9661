// Building bitstrings.

#include "vm/loader/translation.hpp"
#include "vm/semantics/bit_building.hpp"
#include "vm/term/bits.hpp"
#include "vm/term/list.hpp"

namespace purlin::vm {
namespace {

SegmentType segment_type(Term name) {
    static const Term names[] = {"integer"_atom, "float"_atom,  "binary"_atom,
                                 "utf8"_atom,    "utf16"_atom,  "utf32"_atom,
                                 "string"_atom,  "append"_atom, "private_append"_atom};
    for (size_t i = 0; i < std::size(names); ++i) {
        if (names[i] == name) return static_cast<SegmentType>(i);
    }
    damaged("a segment has an unknown type");
}

}  // namespace

Segment Translation::describe(SegmentType type, int64_t unit, BeamOperand flags) const {
    constexpr int64_t little = 2, is_signed = 4, native = 16, max_unit = 256;
    if (unit < 0 || unit > max_unit) damaged("a unit is out of range");
    Segment segment{.type = type, .unit = static_cast<uint16_t>(unit)};
    if (flags.is(BeamOperand::Tag::number)) {
        segment.is_little = (flags.value & (little | native)) != 0;
        segment.is_signed = (flags.value & is_signed) != 0;
    }
    for (const Term flag : List(term_of(flags))) {
        segment.is_little |= flag == "little"_atom || flag == "native"_atom;
        segment.is_signed |= flag == "signed"_atom;
    }
    return segment;
}

Operand Translation::string_offset(int64_t offset, int64_t bytes) {
    if (offset < 0 || bytes < 0 ||
        static_cast<size_t>(offset + bytes) > Bitstring(module_.strings).byte_size())
        damaged("a string is outside the string table");
    return small(offset * 8);
}

void Translation::create_binary(const BeamInstruction& in) {
    constexpr size_t fields = 6;
    if (in.list.empty() || in.list.size() % fields != 0) damaged("a segment is incomplete");
    std::vector<Operand> arguments{small(static_cast<int64_t>(in.list.size() / fields))};
    for (size_t i = 0; i < in.list.size(); i += fields) {
        const auto [type, position, unit, flags, value, size] =
            *reinterpret_cast<const std::array<BeamOperand, fields>*>(&in.list[i]);
        Segment segment = describe(segment_type(term_of(type)), unit.value, flags);
        segment.position = static_cast<uint16_t>(position.value);
        if (segment.type != SegmentType::string) {
            segment.has_computed_size = !source(size).is(Operand::Kind::constant);
            arguments.insert(arguments.end(), {out_.constant(segment.pack()), source(value), source(size)});
            continue;
        }
        // A short string is an integer. A long one is the table, with its place in the size operand.
        const auto offset =
            static_cast<size_t>(out_.value_of(string_offset(value.value, size.value)).small_value());
        const size_t bits = size_t{8} * size.index();
        if (bits <= FixedField::max_bits) {
            const BitSpan strings = Bitstring(module_.strings).bits();
            const Term text = Term::small(read_bits(strings.base, strings.offset + offset, bits));
            arguments.insert(arguments.end(), {out_.constant(Segment().pack()), out_.constant(text),
                                               small(static_cast<int64_t>(bits))});
        } else {
            arguments.insert(arguments.end(),
                             {out_.constant(segment.pack()), out_.constant(module_.strings),
                              out_.constant(semantics::pack_string_place(offset / 8, bits / 8))});
        }
    }
    emit<semantics::build_binary>(Op::build_binary, in[0].index(), arguments, destination(in[4]));
}

void Translation::put_segment(Label otherwise, Segment segment, Operand value, Operand size) {
    const Operand position = Operand::x(built_position_register);
    emit<semantics::put_segment>(
        Op::bif, otherwise,
        {Operand::x(built_binary_register), position, out_.constant(segment.pack()), value, size}, position);
}

/// Before OTP 25 a binary was sized and allocated first, and then filled in by one instruction a segment.
bool Translation::translate_build(const BeamInstruction& in) {
    constexpr Label raises = Assembler::no_label;
    const Label otherwise = in[0].index();
    const Operand built = Operand::x(built_binary_register);
    const Operand position = Operand::x(built_position_register);
    const auto size = [&] { return in[1].is(BeamOperand::Tag::number) ? small(in[1].value) : source(in[1]); };
    const auto put = [&](SegmentType type) {
        put_segment(otherwise, describe(type, in[2].value, in[3]), source(in[4]), source(in[1]));
    };
    const auto put_utf = [&](SegmentType type) {
        put_segment(otherwise, describe(type, 1, in[1]), source(in[2]), small(0));
    };
    const auto append = [&](BeamOperand binary, BeamOperand unit, BeamOperand to) {
        emit<semantics::begin_append>(
            Op::bif, otherwise,
            {source(binary), size(), small(describe(SegmentType::append, unit.value).unit)}, built);
        emit_bif(Op::bit_size, required_native("bit_size"_atom, 1), raises, Operands{source(binary)},
                 position);
        move(built, destination(to));
    };
    switch (in.op) {
        case BeamOp::bs_create_bin: create_binary(in); break;
        case BeamOp::bs_init_writable:
            emit<semantics::make_appendable>(Op::bif, raises, {Operand::x(0)}, Operand::x(0));
            break;
        case BeamOp::bs_init2:
        case BeamOp::bs_init_bits:
            emit<semantics::begin_binary>(Op::bif, otherwise,
                                          {size(), small(in.op == BeamOp::bs_init2 ? 8 : 1)}, built);
            move(small(0), position);
            move(built, destination(in[5]));
            break;
        case BeamOp::bs_append: append(in[5], in[4], in[7]); break;
        case BeamOp::bs_private_append: append(in[3], in[2], in[5]); break;
        case BeamOp::bs_add:
            emit<semantics::add_sizes>(Op::bif, otherwise, {source(in[1]), source(in[2]), small(in[3].value)},
                                       destination(in[4]));
            break;
        case BeamOp::bs_utf8_size:
            emit<semantics::utf8_size>(Op::bif, otherwise, {source(in[1])}, destination(in[2]));
            break;
        case BeamOp::bs_utf16_size:
            emit<semantics::utf16_size>(Op::bif, otherwise, {source(in[1])}, destination(in[2]));
            break;
        case BeamOp::bs_put_integer: put(SegmentType::integer); break;
        case BeamOp::bs_put_float: put(SegmentType::float_); break;
        case BeamOp::bs_put_binary: put(SegmentType::binary); break;
        case BeamOp::bs_put_utf8: put_utf(SegmentType::utf8); break;
        case BeamOp::bs_put_utf16: put_utf(SegmentType::utf16); break;
        case BeamOp::bs_put_utf32: put_utf(SegmentType::utf32); break;
        case BeamOp::bs_put_string:
            string_offset(in[1].value, in[0].value);
            put_segment(raises, describe(SegmentType::string, 8), out_.constant(module_.strings),
                        out_.constant(semantics::pack_string_place(in[1].index(), in[0].index())));
            break;
        default: return false;
    }
    return true;
}

}  // namespace purlin::vm
