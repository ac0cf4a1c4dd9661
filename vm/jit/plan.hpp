#pragma once

#include <expected>

#include "vm/codegen/unit.hpp"

namespace purlin::vm::jit {

/// Decides what to inline and assume, and gives a unit with its program. The error says why it declines. No
/// literal may be freed meanwhile.
std::expected<Unit, std::string> plan(Function& root);

}  // namespace purlin::vm::jit
