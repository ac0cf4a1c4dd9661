#pragma once

#include <memory>

#include "vm/term/literal.hpp"

namespace purlin::vm {

class Runtime;

/// Frees `area` once every process has copied what it uses of it. The caller has already made it
/// unreachable for new readers. Returns at once.
void retire_literals(Runtime& runtime, std::unique_ptr<LiteralArea> area);

}  // namespace purlin::vm
