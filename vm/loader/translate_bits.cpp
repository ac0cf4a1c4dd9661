// Matching and building bitstrings.

#include "vm/loader/translation.hpp"
#include "vm/semantics/bit_building.hpp"
#include "vm/semantics/bit_matching.hpp"
#include "vm/term/bits.hpp"
#include "vm/term/list.hpp"

namespace purlin::vm {
namespace {

Segment describe(SegmentType type, int64_t unit, int64_t flags) {
    constexpr int64_t little = 2, is_signed = 4, native = 16, max_unit = 256;
    if (unit < 0 || unit > max_unit) damaged("a unit is out of range");
    return {type, (flags & (little | native)) != 0, (flags & is_signed) != 0, static_cast<uint16_t>(unit)};
}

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

Operand Translation::string_offset(int64_t offset, int64_t bytes) {
    if (offset < 0 || bytes < 0 ||
        static_cast<size_t>(offset + bytes) > Bitstring(module_.strings).byte_size())
        damaged("a string is outside the string table");
    return small(offset * 8);
}

void Translation::match_sized(const BeamInstruction& in, SegmentType type, BeamOperand size, int64_t unit,
                              int64_t flags, Operand to) {
    const Label otherwise = in[0].index();
    const Segment segment = describe(type, unit, flags);
    const bool is_constant =
        size.is(BeamOperand::Tag::integer) && size.value >= 0 && size.value <= UINT32_MAX;
    const int64_t bits = is_constant ? size.value * unit : -1;
    if (is_constant && type == SegmentType::skip) {
        emit<semantics::match_skip>(Op::match_skip, otherwise, {source(in[1]), small(bits)});
    } else if (type == SegmentType::integer && bits > 0 && bits <= FixedField::max_bits &&
               (!segment.is_little || bits % 8 == 0)) {
        const FixedField field{static_cast<uint32_t>(bits), segment.is_little, segment.is_signed};
        emit<semantics::match_integer>(Op::match_integer, otherwise,
                                       {source(in[1]), out_.constant(field.pack())}, to);
    } else if (term_of(size) == atom::all) {
        emit<semantics::match_rest>(Op::bif, otherwise, {source(in[1]), out_.constant(segment.pack())}, to);
    } else {
        emit<semantics::match_segment>(Op::match_segment, otherwise,
                                       {source(in[1]), out_.constant(segment.pack()), source(size)}, to);
    }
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
    const FixedField field{
        .bits = size, .value = read_bits(strings.base, strings.offset + size_t{8} * in[3].index(), size)};
    emit<semantics::match_literal>(Op::match_literal, in[0].index(),
                                   {source(in[1]), out_.constant(field.pack())});
}

bool Translation::translate_match(const BeamInstruction& in) {
    constexpr Label raises = Assembler::no_label;
    const Label otherwise = in[0].index();
    const Operand discarded = Operand::x(scratch_register);
    const auto get = [&](SegmentType type) {
        match_sized(in, type, in[3], in[4].value, in[5].value, destination(in[6]));
    };
    const auto utf = [&](SegmentType type, Operand to) {
        if (type == SegmentType::utf8)
            emit<semantics::match_utf8>(Op::match_utf8, otherwise, {source(in[1])}, to);
        else
            emit<semantics::match_wide_character>(
                Op::bif, otherwise, {source(in[1]), out_.constant(describe(type, 1, in[3].value).pack())},
                to);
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
            match_sized(in, SegmentType::skip, in[2], in[3].value, in[4].value, discarded);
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
        case BeamOp::bs_test_unit:
            if (in[2].value == 0) damaged("a unit is out of range");
            emit<semantics::match_unit>(Op::match_unit, otherwise, {source(in[1]), small(in[2].value)});
            break;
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

void Translation::create_binary(const BeamInstruction& in) {
    constexpr size_t fields = 6;
    if (in.list.empty() || in.list.size() % fields != 0) damaged("a segment is incomplete");
    std::vector<Operand> arguments{small(static_cast<int64_t>(in.list.size() / fields))};
    for (size_t i = 0; i < in.list.size(); i += fields) {
        const auto [type, position, unit, flags, value, size] =
            *reinterpret_cast<const std::array<BeamOperand, fields>*>(&in.list[i]);
        Segment segment = describe(segment_type(term_of(type)), unit.value, 0);
        segment.position = static_cast<uint16_t>(position.value);
        for (const Term flag : List(term_of(flags)))
            segment.is_little |= flag == "little"_atom || flag == "native"_atom;
        if (segment.type != SegmentType::string) {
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
        put_segment(otherwise, describe(type, in[2].value, in[3].value), source(in[4]), source(in[1]));
    };
    const auto put_utf = [&](SegmentType type) {
        put_segment(otherwise, describe(type, 1, in[1].value), source(in[2]), small(0));
    };
    const auto append = [&](BeamOperand binary, BeamOperand unit, BeamOperand to) {
        emit<semantics::begin_append>(
            Op::bif, otherwise,
            {source(binary), size(), small(describe(SegmentType::append, unit.value, 0).unit)}, built);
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
            put_segment(raises, describe(SegmentType::string, 8, 0), out_.constant(module_.strings),
                        out_.constant(semantics::pack_string_place(in[1].index(), in[0].index())));
            break;
        default: return false;
    }
    return true;
}

}  // namespace purlin::vm
