// The `records` module, which looks into native records.

#include "vm/semantics/records.hpp"

#include "stdlib/natives/families.hpp"
#include "vm/code/code_table.hpp"
#include "vm/process/runtime.hpp"
#include "vm/semantics/maps.hpp"

namespace purlin::stdlib {
namespace {

using semantics::bad_field;
using semantics::bad_map;
using semantics::bad_record;
using AnyRecord = Checked<&Term::is_record>;

Result get(Process& /*self*/, Atom field, AnyRecord term) {
    const Record record(term);
    const std::optional<size_t> index = record.layout().index_of(field);
    return index ? record.values()[*index] : badarg();
}

Term get_module(Process& /*self*/, AnyRecord term) { return Record(term).layout().module(); }
Term get_name(Process& /*self*/, AnyRecord term) { return Record(term).layout().name(); }

Result get_field_names(Process& self, Term term) {
    return term.is_record() ? self.heap().make_list(Record(term).layout().fields()) : bad_record(self, term);
}

Result is_exported(Process& self, Term term) {
    return term.is_record() ? Term::boolean(Record(term).layout().is_exported()) : bad_record(self, term);
}

Result create(Process& self, Term module, Term name, Term fields, Term options) {
    if (!module.is_atom() || !name.is_atom()) return bad_record(self, name);
    if (!options.is_map()) return bad_map(self, options);
    const Term exported = Map(options).find("is_exported"_atom);
    const std::optional<size_t> size = list_length(fields);
    if (!exported.is_boolean() || Map(options).size() != 1 || !size) return badarg();
    if (*size > Record::max_size) return raise(atom::system_limit);
    const RecordLayout layout =
        RecordLayout::allocate(self.heap(), module, name, exported == atom::true_, *size);
    const Record record = Record::allocate(self.heap(), layout);
    size_t next = 0;
    for (const Term pair : List(fields)) {
        if (!pair.is_tuple(2)) return badarg();
        if (!Tuple(pair)[0].is_atom()) return bad_field(self, layout, Tuple(pair)[0]);
        layout.fields()[next] = Tuple(pair)[0];
        record.values()[next++] = Tuple(pair)[1];
    }
    return layout.has_distinct_fields() ? Result(record) : badarg();
}

Result update(Process& self, Term term, Term module, Term name, Term changes) {
    if (!term.is_record()) return bad_record(self, term);
    if (!Record(term).layout().is_named(module, name)) return bad_record(self, name);
    if (!changes.is_map()) return bad_map(self, changes);
    std::vector<Term> arguments{term, Term::small(Map(changes).size())};
    Map(changes).for_each([&](Term field, Term value) { arguments.insert(arguments.end(), {field, value}); });
    return semantics::update_record(self, arguments.data());
}

Result get_definition(Process& self, Atom module, Atom name) {
    const RecordDefinition* definition = self.runtime().code().exports.find_record(module, name);
    if (!definition) return badarg();
    Heap& heap = self.heap();
    const RecordLayout layout(definition->layout);
    ListBuilder fields(heap);
    for (size_t i = 0; i < layout.fields().size(); ++i) {
        const Term value = definition->defaults[i];
        fields.push_back(value.is_none() ? layout.fields()[i] : heap.make_tuple(layout.fields()[i], value));
    }
    return heap.make_tuple(Map::of(heap, {{"is_exported"_atom, Term::boolean(layout.is_exported())}}),
                           fields.finish());
}

}  // namespace

void register_record_natives(NativeTable& table) {
    table.add<get>("records", "get").since(29);
    table.add<get_module>("records", "get_module").since(29);
    table.add<get_name>("records", "get_name").since(29);
    table.add<get_field_names>("records", "get_field_names").since(29);
    table.add<is_exported>("records", "is_exported").since(29);
    table.add<create>("records", "create").since(29);
    table.add<update>("records", "update").since(29);
    table.add<get_definition>("records", "get_definition").since(29);
}

}  // namespace purlin::stdlib
