#pragma once

namespace purlin::vm {

class Runtime;
struct Module;

/// Takes a module that the ModuleTable has given up, or null. Its functions stop being entered or compiled, a
/// process that is still in one is killed, and its literals are freed once no process uses them.
void discard_module(Runtime& runtime, Module* module);

}  // namespace purlin::vm
