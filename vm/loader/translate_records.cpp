// Native records. The decoder guesses each one's layout, so that the common case is that of a tuple.

#include <algorithm>

#include "vm/code/code_table.hpp"
#include "vm/loader/translation.hpp"
#include "vm/semantics/records.hpp"

namespace purlin::vm {
namespace {

constexpr Operand scratch = Operand::x(scratch_register);

/// Among a record's words, which start with its layout.
size_t place_of(RecordLayout layout, Term field) { return 1 + layout.index_of(field).value_or(0); }

bool has_all(RecordLayout layout, std::span<const Term> fields) {
    return std::ranges::all_of(fields, [&](Term field) { return layout.index_of(field).has_value(); });
}

}  // namespace

const RecordDefinition* Translation::own_record(Term name) const {
    const auto found = std::ranges::find(module_.records, name, [](const RecordDefinition& record) {
        return RecordLayout(record.layout).name();
    });
    return found == module_.records.end() ? nullptr : &*found;
}

/// `id` is the name of a record of this module, {Module, Name}, or '_'.
void Translation::name_record(Term id) {
    if (id.is_atom()) {
        record_module_ = module_.name;
        record_name_ = id;
    } else if (id.is_tuple(2) && Tuple(id)[0].is_atom() && Tuple(id)[1].is_atom()) {
        record_module_ = Tuple(id)[0];
        record_name_ = Tuple(id)[1];
    } else {
        damaged("a record has no name");
    }
}

/// None unless the record that was named last has these fields.
Term Translation::likely_layout(std::span<const Term> fields) const {
    const RecordDefinition* named = record_module_ == module_.name
                                        ? own_record(record_name_)
                                        : code_.exports.find_record(record_module_, record_name_);
    return named && has_all(RecordLayout(named->layout), fields) ? named->layout : Term::none();
}

void Translation::by_layout(Operand record, Term layout, FunctionRef<void(RecordLayout)> quick,
                            FunctionRef<void()> general) {
    if (layout.is_none()) return general();
    const Label is_other = out_.new_label();
    const Label is_likely = out_.new_label();
    const Label done = out_.new_label();
    test(Op::is_type, is_other, record, {}, TypeTest::record);
    get_word(record, 0, scratch);
    test(Op::select_value, is_other, scratch,
         out_.table(std::array{Assembler::Case{layout.raw(), is_likely}}));
    out_.bind(is_other);
    general();
    out_.emit({.op = Op::jump, .label = done});
    out_.bind(is_likely);
    quick(RecordLayout(layout));
    out_.bind(done);
}

void Translation::test_layout(Op op, Label otherwise, Operand record, RecordLayout::Place place,
                              Term wanted) {
    get_word(record, 0, scratch);
    get_word(scratch, place, scratch);
    test(op, otherwise, scratch, out_.constant(wanted));
}

void Translation::get_record_field(const BeamInstruction& in) {
    const Term id = term_of(in[2]);
    const Term field = term_of(in[3]);
    const Operand record = source(in[1]);
    const Operand to = destination(in[4]);
    name_record(id);
    Term layout = likely_layout({&field, 1});
    if (!id.is_atom() && !layout.is_none() && !RecordLayout(layout).is_exported()) layout = Term::none();
    by_layout(
        record, layout, [&](RecordLayout known) { get_word(record, place_of(known, field), to); },
        [&] {
            if (id == "_"_atom)
                return emit<semantics::get_field>(Op::bif, in[0].index(), {record, out_.constant(field)}, to);
            emit<semantics::get_checked_field>(
                Op::bif, in[0].index(),
                {record, out_.constant(field), out_.constant(record_module_), out_.constant(record_name_),
                 out_.constant(Term::boolean(!id.is_atom()))},
                to);
        });
}

void Translation::get_record_elements(const BeamInstruction& in) {
    const Operand record = source(in[1]);
    std::vector<Term> fields;
    for (size_t i = 0; i < in.list.size(); i += 2) fields.push_back(term_of(in.list[i]));
    // A value that goes to the record's own register is fetched last.
    const auto for_each_field = [&](auto fetch) {
        for (const bool overwrites_record : {false, true}) {
            for (size_t i = 0; i < fields.size(); ++i) {
                const Operand to = destination(in.list[2 * i + 1]);
                if ((to == record) == overwrites_record) fetch(fields[i], to);
            }
        }
    };
    by_layout(
        record, likely_layout(fields),
        [&](RecordLayout known) {
            for_each_field([&](Term field, Operand to) { get_word(record, place_of(known, field), to); });
        },
        [&] {
            // Nothing is written unless every field is there.
            for (const Term field : std::span(fields).first(fields.size() > 1 ? fields.size() : 0))
                emit<semantics::get_field>(Op::bif, in[0].index(), {record, out_.constant(field)});
            for_each_field([&](Term field, Operand to) {
                emit<semantics::get_field>(Op::bif, in[0].index(), {record, out_.constant(field)}, to);
            });
        });
}

void Translation::create_record(const BeamInstruction& in, std::span<const Term> fields) {
    if (!term_of(in[1]).is_atom()) {  // another module's, whose defaults a reload may change
        std::vector<Operand> arguments = sources(in.list);
        arguments.insert(arguments.begin(), {out_.constant(record_module_), out_.constant(record_name_),
                                             small(std::ssize(fields))});
        return emit<semantics::create_record>(Op::bif, in[0].index(), arguments, destination(in[3]));
    }
    const RecordDefinition* definition = own_record(record_name_);
    if (!definition || !has_all(RecordLayout(definition->layout), fields))
        damaged("a record does not match its definition");
    std::vector<Operand> words{out_.constant(definition->layout)};
    for (const Term value : definition->defaults)
        words.push_back(value.is_none() ? Operand() : out_.constant(value));
    for (size_t i = 0; i < fields.size(); ++i)
        words[place_of(RecordLayout(definition->layout), fields[i])] = source(in.list[2 * i + 1]);
    if (std::ranges::find(words, Operand()) != words.end()) damaged("a field of a record has no value");
    put_object(Kind::record, words, destination(in[3]));
}

void Translation::update_record(const BeamInstruction& in, std::span<const Term> fields) {
    const Operand record = source(in[2]);
    const Operand to = destination(in[3]);
    by_layout(
        record, likely_layout(fields),
        [&](RecordLayout known) {
            std::vector<Operand> changes;
            for (size_t i = 0; i < fields.size(); ++i)
                changes.insert(changes.end(),
                               {Operand::number(place_of(known, fields[i])), source(in.list[2 * i + 1])});
            update_object(make_header(Kind::record, 1 + known.fields().size()), record, changes,
                          UpdateHint::copy, to);
        },
        [&] {
            std::vector<Operand> arguments = sources(in.list);
            arguments.insert(arguments.begin(), {record, small(std::ssize(fields))});
            emit<semantics::update_record>(Op::bif, in[0].index(), arguments, to);
        });
}

bool Translation::translate_record(const BeamInstruction& in) {
    const Label otherwise = in[0].index();
    if (in.op == BeamOp::get_record_elements || in.op == BeamOp::put_record) {
        if (in.list.size() % 2 != 0) damaged("a field of a record has no value");
        for (size_t i = 0; i < in.list.size(); i += 2) {
            if (!term_of(in.list[i]).is_atom()) damaged("a field of a record has no name");
        }
    }
    switch (in.op) {
        case BeamOp::is_native_record:
            record_module_ = term_of(in[2]);
            record_name_ = term_of(in[3]);
            test_layout(Op::is_exact, otherwise, source(in[1]), RecordLayout::name_place, record_name_);
            test_layout(Op::is_exact, otherwise, source(in[1]), RecordLayout::module_place, record_module_);
            break;
        case BeamOp::is_record_accessible: {
            const Label is_own = out_.new_label();
            if (term_of(in[2]) == "auto_local"_atom)
                test_layout(Op::is_not_exact, is_own, source(in[1]), RecordLayout::module_place,
                            module_.name);
            test_layout(Op::is_exact, otherwise, source(in[1]), RecordLayout::exported_place, atom::true_);
            out_.bind(is_own);
            break;
        }
        case BeamOp::get_record_field: get_record_field(in); break;
        case BeamOp::get_record_elements: get_record_elements(in); break;
        case BeamOp::put_record: {
            std::vector<Term> fields;
            for (size_t i = 0; i < in.list.size(); i += 2) fields.push_back(term_of(in.list[i]));
            name_record(term_of(in[1]));
            if (term_of(in[2]).is_nil())
                create_record(in, fields);
            else
                update_record(in, fields);
            break;
        }
        default: return false;
    }
    return true;
}

}  // namespace purlin::vm
