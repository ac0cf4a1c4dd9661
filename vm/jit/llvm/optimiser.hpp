#pragma once

namespace llvm {
class Module;
class TargetMachine;
}  // namespace llvm

namespace purlin::vm::jit {

/// Runs the few passes that pay for their time: the IR is already in SSA form, inlined and specialised.
void optimise(llvm::Module& module, llvm::TargetMachine& machine);

}  // namespace purlin::vm::jit
