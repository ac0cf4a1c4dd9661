#pragma once

#include <span>

#include "vm/term/packing.hpp"

// Checks that terms are well formed, and that each pointer lands in something live. A fault ends the OS
// process, as a broken assertion does.

namespace purlin::vm {

/// What freed literals are filled with: the header of no kind of object.
inline constexpr Term poison = Term::from_raw(~tag::mask | tag::header);

/// Runs of whole objects, into which some terms may point.
using Regions = std::span<const std::span<const Term>>;

void verify_term(Term term, Regions allowed, Literals literals);
/// `objects` is a run of whole objects.
void verify_objects(std::span<const Term> objects, Regions allowed, Literals literals);
inline void verify_packed(std::span<const Term> block, Literals literals) {
    verify_objects(block, {&block, 1}, literals);
}

}  // namespace purlin::vm
