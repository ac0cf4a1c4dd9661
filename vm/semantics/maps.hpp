#pragma once

#include "vm/code/result.hpp"

namespace purlin::vm::semantics {

/// The error for a `term` that should have been a map.
Result bad_map(Process& self, Term term);

/// Takes a key and a map. For patterns, so its failure has no reason.
Result map_get(Process& self, const Term* arguments);

// Each takes a map, a count, and that many keys with their values.
Result map_put(Process& self, const Term* arguments);
Result map_update(Process& self, const Term* arguments);

}  // namespace purlin::vm::semantics
