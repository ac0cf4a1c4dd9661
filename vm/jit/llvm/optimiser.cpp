#include "vm/jit/llvm/optimiser.hpp"

#include <llvm/IR/Module.h>
#include <llvm/Passes/PassBuilder.h>

namespace purlin::vm::jit {

void optimise(llvm::Module& module, llvm::TargetMachine& machine) {
    llvm::LoopAnalysisManager loops;
    llvm::FunctionAnalysisManager functions;
    llvm::CGSCCAnalysisManager components;
    llvm::ModuleAnalysisManager modules;
    llvm::PassBuilder builder(&machine);
    builder.registerLoopAnalyses(loops);
    builder.registerFunctionAnalyses(functions);
    builder.registerCGSCCAnalyses(components);
    builder.registerModuleAnalyses(modules);
    builder.crossRegisterProxies(loops, functions, components, modules);
    llvm::ModulePassManager passes;
    llvm::cantFail(builder.parsePassPipeline(passes,
                                             "function(early-cse,jump-threading,instcombine<no-"
                                             "verify-fixpoint>,simplifycfg<no-speculate-blocks>)"));
    passes.run(module, modules);
}

}  // namespace purlin::vm::jit
