#pragma once

#include "vm/code/result.hpp"
#include "vm/term/record.hpp"

namespace purlin::vm::semantics {

Result bad_record(Process& self, Term culprit);
Result bad_field(Process& self, RecordLayout layout, Term field);

// The general cases of the instructions. Where the decoder knows the layout, they are plain loads and stores.

/// Takes a record and a field.
Result get_field(Process& self, const Term* arguments);
/// Takes a term, a field, and the module and name of the record that it must be, and whether exported.
Result get_checked_field(Process& self, const Term* arguments);
/// Takes a record, a count, and that many fields with their values.
Result update_record(Process& self, const Term* arguments);
/// Takes the module and name of an exported record, a count, and that many fields with their values.
Result create_record(Process& self, const Term* arguments);

}  // namespace purlin::vm::semantics
