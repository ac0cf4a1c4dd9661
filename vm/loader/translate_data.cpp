// Moves, frames, and building and taking apart lists, tuples and maps.

#include <algorithm>

#include "vm/code/code_table.hpp"
#include "vm/code/map_profile.hpp"
#include "vm/loader/translation.hpp"
#include "vm/semantics/maps.hpp"
#include "vm/term/compare.hpp"
#include "vm/term/map.hpp"

namespace purlin::vm {
namespace {

// Operands are unsigned, so a field's offset is counted from one word before the tagged pointer.
Operand list_field(size_t index) { return Operand::number(index * sizeof(Term) + sizeof(Term) - tag::cons); }
Operand tuple_field(size_t index) { return Operand::number((index + 2) * sizeof(Term) - tag::boxed); }

}  // namespace

void Translation::put_object(Kind kind, std::span<const Operand> words, Operand to) {
    out_.emit({.op = Op::put_object,
               .a = out_.constant(Term::from_raw(make_header(kind, words.size()))),
               .b = out_.list(words),
               .c = to});
}

void Translation::get_word(Operand object, size_t index, Operand to) {
    out_.emit({.op = Op::get_field, .a = object, .b = tuple_field(index), .c = to});
}

void Translation::update_object(Word header, Operand object, std::span<const Operand> changes,
                                UpdateHint hint, Operand to) {
    out_.emit({.op = Op::update_tuple,
               .a = object,
               .b = out_.list(changes),
               .c = to,
               .d = out_.constant(Term::from_raw(header)),
               .n = static_cast<uint8_t>(hint)});
}

void Translation::update_tuple(const BeamInstruction& in) {
    const size_t size = bounded(in[1], Tuple::max_size).index();
    if (in.list.empty() || in.list.size() % 2 != 0) damaged("an update has no value");
    std::vector<Operand> changes;
    for (size_t i = 0; i < in.list.size(); i += 2) {
        const size_t position = bounded(in.list[i], size).index();
        if (position == 0) damaged("a count is out of range");
        changes.insert(changes.end(), {Operand::number(position - 1), source(in.list[i + 1])});
    }
    UpdateHint hint = UpdateHint::copy;
    if (term_of(in[0]) == "reuse"_atom) hint = UpdateHint::reuse;
    if (term_of(in[0]) == "inplace"_atom) hint = UpdateHint::in_place;
    update_object(make_header(Kind::tuple, size), source(in[2]), changes, hint, destination(in[3]));
}

void Translation::deallocate(BeamOperand slots) {
    out_.emit({.op = Op::deallocate, .a = bounded(slots, bytecode_registers)});
}

bool Translation::translate_data(const BeamInstruction& in) {
    std::vector<Operand> operands;
    switch (in.op) {
        case BeamOp::move:
        case BeamOp::fmove: move(source(in[0]), destination(in[1])); break;
        case BeamOp::swap:
            out_.emit({.op = Op::swap, .a = destination(in[0]), .c = destination(in[1])});
            break;
        case BeamOp::test_heap: break;  // each allocation tests for itself
        case BeamOp::allocate:
        case BeamOp::allocate_heap:
            out_.emit({.op = Op::allocate, .a = bounded(in[0], bytecode_registers)});
            break;
        case BeamOp::allocate_zero:
        case BeamOp::allocate_heap_zero:
            out_.emit({.op = Op::allocate, .a = bounded(in[0], bytecode_registers)});
            for (size_t i = 0; i < in[0].index(); ++i) operands.push_back(Operand::y(i));
            out_.emit({.op = Op::kill, .b = out_.list(operands)});
            break;
        case BeamOp::deallocate: deallocate(in[0]); break;
        case BeamOp::trim:
            out_.emit({.op = Op::deallocate, .a = bounded(in[0], bytecode_registers), .n = 1});
            break;
        case BeamOp::init: move(out_.constant(Term::nil()), destination(in[0])); break;
        case BeamOp::init_yregs:
            if (!std::ranges::all_of(in.list, [](BeamOperand slot) { return slot.is(BeamOperand::Tag::y); }))
                damaged("an operand should be a Y register");
            if (in.list.size() == 1)
                move(out_.constant(Term::nil()), destination(in.list[0]));
            else
                out_.emit({.op = Op::kill, .b = out_.list(sources(in.list))});
            break;
        case BeamOp::get_list:
            out_.emit(
                {.op = Op::get_list, .a = source(in[0]), .b = destination(in[1]), .c = destination(in[2])});
            break;
        case BeamOp::get_hd:
        case BeamOp::get_tl:
            out_.emit({.op = Op::get_field,
                       .a = source(in[0]),
                       .b = list_field(in.op == BeamOp::get_hd ? 0 : 1),
                       .c = destination(in[1])});
            break;
        case BeamOp::get_tuple_element:
            get_word(source(in[0]), bounded(in[1], Tuple::max_size).index(), destination(in[2]));
            break;
        case BeamOp::update_record: update_tuple(in); break;
        case BeamOp::set_tuple_element:
            out_.emit({.op = Op::set_field,
                       .a = source(in[1]),
                       .b = source(in[0]),
                       .d = tuple_field(bounded(in[2], Tuple::max_size).index())});
            break;
        case BeamOp::put_list:
            out_.emit({.op = Op::put_list, .a = source(in[0]), .b = source(in[1]), .c = destination(in[2])});
            break;
        case BeamOp::put_tuple2: put_object(Kind::tuple, sources(in.list), destination(in[0])); break;
        case BeamOp::put_tuple:
            for (; peek() && next_.op == BeamOp::put; take()) operands.push_back(source(next_[0]));
            put_object(Kind::tuple, operands, destination(in[1]));
            break;
        default: return false;
    }
    return true;
}

void Translation::put_map(const BeamInstruction& in) {
    const Term base = term_of(in[1]);
    const size_t count = in.list.size() / 2;
    std::vector<std::pair<Term, BeamOperand>> entries;
    for (size_t i = 0; i < count; ++i) {
        const Term key = term_of(in.list[2 * i]);
        if (!key.is_none() && key.is_word_comparable()) entries.emplace_back(key, in.list[2 * i + 1]);
    }
    if (in.op == BeamOp::put_map_assoc && base.is_map() && Map(base).size() == 0 && entries.size() == count &&
        count <= FlatMap::max_size) {
        // A new map with constant keys is built like a tuple.
        std::ranges::sort(entries, [](const auto& one, const auto& other) {
            return compare_exactly(one.first, other.first) < 0;
        });
        std::vector<Term> keys;
        std::vector<Operand> words(1);
        for (const auto& [key, value] : entries) {
            keys.push_back(key);
            words.push_back(source(value));
        }
        if (std::ranges::adjacent_find(keys) == keys.end()) {
            words[0] = out_.constant(code_.shapes.intern(keys));
            put_object(Kind::flat_map, words, destination(in[2]));
            return;
        }
    }
    std::vector<Operand> arguments = sources(in.list);
    arguments.insert(arguments.begin(), {source(in[1]), small(static_cast<int64_t>(count))});
    if (in.op == BeamOp::put_map_assoc)
        emit<semantics::map_put>(Op::map_put, in[0].index(), arguments, destination(in[2]));
    else
        emit<semantics::map_update>(Op::map_put, in[0].index(), arguments, destination(in[2]));
    out_.previous()->n = in.op == BeamOp::put_map_exact ? 1 : 0;
    if (count != 0 && entries.size() == count && count <= MapProfile::max_keys)
        out_.previous()->a = out_.address(nullptr);
}

bool Translation::translate_map(const BeamInstruction& in) {
    if (in.op == BeamOp::has_map_fields) {
        for (const BeamOperand key : in.list)
            emit<semantics::map_get>(Op::map_get, in[0].index(), {source(key), source(in[1])},
                                     Operand::x(scratch_register));
        return true;
    }
    if (in.op != BeamOp::get_map_elements && in.op != BeamOp::put_map_assoc && in.op != BeamOp::put_map_exact)
        return false;
    if (in.list.size() % 2 != 0) damaged("a key has no value");
    if (in.op != BeamOp::get_map_elements) {
        put_map(in);
        return true;
    }
    // A value that goes to the map's own register is fetched last.
    for (const bool overwrites_map : {false, true}) {
        for (size_t i = 0; i < in.list.size(); i += 2) {
            const Operand map = source(in[1]);
            const Operand to = destination(in.list[i + 1]);
            if ((to == map) == overwrites_map)
                emit<semantics::map_get>(Op::map_get, in[0].index(), {source(in.list[i]), map}, to);
        }
    }
    return true;
}

}  // namespace purlin::vm
