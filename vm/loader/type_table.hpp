#pragma once

#include <vector>

#include "vm/code/operand_facts.hpp"

namespace purlin::vm {

/// What each entry of a Type chunk tells. Empty for a version that is not known, which only costs speed.
/// Throws BadBeam.
std::vector<Fact> read_type_facts(std::span<const uint8_t> chunk);

}  // namespace purlin::vm
