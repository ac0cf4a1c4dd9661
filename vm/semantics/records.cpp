#include "vm/semantics/records.hpp"

#include <algorithm>

#include "vm/code/code_table.hpp"
#include "vm/process/native.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::vm::semantics {
namespace {

Result field_error(Process& self, Term tag, RecordLayout layout, Term field) {
    Heap& heap = self.heap();
    return raise(
        heap.make_tuple(tag, heap.make_tuple(heap.make_tuple(layout.module(), layout.name()), field)));
}

/// `changes` is a count, and that many fields with their values.
Result fill(Process& self, RecordLayout layout, std::span<const Term> values, const Term* changes) {
    const Record record = Record::allocate(self.heap(), layout);
    std::ranges::copy(values, record.values().begin());
    const auto count = static_cast<size_t>(changes[0].small_value());
    for (const MapEntry& change : std::span(reinterpret_cast<const MapEntry*>(changes + 1), count)) {
        const std::optional<size_t> index = layout.index_of(change.key);
        if (!index) return bad_field(self, layout, change.key);
        record.values()[*index] = change.value;
    }
    return record;
}

}  // namespace

Result bad_record(Process& self, Term culprit) {
    return raise(self.heap().make_tuple("badrecord"_atom, culprit));
}

Result bad_field(Process& self, RecordLayout layout, Term field) {
    return field_error(self, "badfield"_atom, layout, field);
}

Result get_field(Process& self, const Term* arguments) {
    if (!arguments[0].is_record()) return bad_record(self, arguments[0]);
    const Record record(arguments[0]);
    const std::optional<size_t> index = record.layout().index_of(arguments[1]);
    return index ? record.values()[*index] : bad_field(self, record.layout(), arguments[1]);
}

Result get_checked_field(Process& self, const Term* arguments) {
    const Term term = arguments[0];
    const bool is_wanted = term.is_record() && Record(term).layout().is_named(arguments[2], arguments[3]) &&
                           (arguments[4] == atom::false_ || Record(term).layout().is_exported());
    return is_wanted ? get_field(self, arguments) : bad_record(self, term);
}

Result update_record(Process& self, const Term* arguments) {
    if (!arguments[0].is_record()) return bad_record(self, arguments[0]);
    const Record record(arguments[0]);
    return fill(self, record.layout(), record.values(), arguments + 1);
}

Result create_record(Process& self, const Term* arguments) {
    const RecordDefinition* definition =
        self.runtime().code().exports.find_record(arguments[0], arguments[1]);
    if (!definition || !RecordLayout(definition->layout).is_exported())
        return bad_record(self, self.heap().make_tuple(arguments[0], arguments[1]));
    const RecordLayout layout(definition->layout);
    const Result made = fill(self, layout, definition->defaults, arguments + 2);
    if (!made.is_ok()) return made;
    const std::span<const Term> values = Record(made.value).values();
    const auto missing = static_cast<size_t>(std::ranges::find(values, Term::none()) - values.begin());
    return missing == values.size() ? made
                                    : field_error(self, "novalue"_atom, layout, layout.fields()[missing]);
}

}  // namespace purlin::vm::semantics
