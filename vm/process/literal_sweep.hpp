#pragma once

#include <memory>

#include "vm/term/literal.hpp"

namespace purlin::vm {

class Process;
class Runtime;
struct Module;

/// Whether a process at rest will go on in, or return to, the code of `module`.
bool runs_code_of(const Process& process, const Module& module);

/// Frees `area` once every process has copied what it uses of it. The caller has already made it
/// unreachable for new readers. A process that still runs the code of `owner` is killed. Returns at once.
void retire_literals(Runtime& runtime, std::unique_ptr<LiteralArea> area, const Module* owner = nullptr);

/// A pool thread may go on reading the arguments of a process that has been killed, where no sweep finds
/// them. While the result lives, no literals are freed.
std::shared_ptr<void> hold_literals(Runtime& runtime);

}  // namespace purlin::vm
