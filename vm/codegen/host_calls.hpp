#pragma once

#include "vm/codegen/unit.hpp"

namespace purlin::vm {

/// The address of a function that generated code calls. Those that are not Handlers take and give whole
/// words.
Word address_of(HostCall call);

}  // namespace purlin::vm
