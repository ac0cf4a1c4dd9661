#include "vm/jit/llvm/optimiser.hpp"

#include <llvm/Analysis/AliasAnalysis.h>
#include <llvm/Analysis/AssumptionCache.h>
#include <llvm/Analysis/BasicAliasAnalysis.h>
#include <llvm/Analysis/BlockFrequencyInfo.h>
#include <llvm/Analysis/BranchProbabilityInfo.h>
#include <llvm/Analysis/LazyValueInfo.h>
#include <llvm/Analysis/LoopInfo.h>
#include <llvm/Analysis/OptimizationRemarkEmitter.h>
#include <llvm/Analysis/PostDominators.h>
#include <llvm/Analysis/ProfileSummaryInfo.h>
#include <llvm/Analysis/TargetLibraryInfo.h>
#include <llvm/Analysis/TargetTransformInfo.h>
#include <llvm/IR/Dominators.h>
#include <llvm/IR/Module.h>
#include <llvm/IR/PassInstrumentation.h>
#include <llvm/Target/TargetMachine.h>
#include <llvm/Transforms/InstCombine/InstCombine.h>
#include <llvm/Transforms/Scalar/EarlyCSE.h>
#include <llvm/Transforms/Scalar/JumpThreading.h>
#include <llvm/Transforms/Scalar/SimplifyCFG.h>

namespace purlin::vm::jit {
namespace {

template <typename... Analyses>
void offer(auto& manager) {
    (manager.registerPass([] { return Analyses(); }), ...);
}

}  // namespace

// LLVM's PassBuilder would set this up, but it links every pass that there is.
void optimise(llvm::Module& module, llvm::TargetMachine& machine) {
    using namespace llvm;
    FunctionAnalysisManager functions;
    ModuleAnalysisManager modules;
    offer<PassInstrumentationAnalysis, ProfileSummaryAnalysis>(modules);
    offer<PassInstrumentationAnalysis, AssumptionAnalysis, BasicAA, BlockFrequencyAnalysis,
          BranchProbabilityAnalysis, DominatorTreeAnalysis, LazyValueAnalysis, LoopAnalysis,
          OptimizationRemarkEmitterAnalysis, PostDominatorTreeAnalysis, TargetLibraryAnalysis>(functions);
    functions.registerPass([&] { return machine.getTargetIRAnalysis(); });
    functions.registerPass([&] { return ModuleAnalysisManagerFunctionProxy(modules); });
    functions.registerPass([] {
        AAManager aliases;
        aliases.registerFunctionAnalysis<BasicAA>();
        return aliases;
    });

    FunctionPassManager passes;
    passes.addPass(EarlyCSEPass());
    passes.addPass(JumpThreadingPass());
    passes.addPass(InstCombinePass());
    passes.addPass(SimplifyCFGPass(SimplifyCFGOptions().speculateBlocks(false)));
    for (Function& function : module) {
        if (!function.isDeclaration()) passes.run(function, functions);
    }
}

}  // namespace purlin::vm::jit
