#pragma once

#include <expected>

#include "vm/jit/flow.hpp"
#include "vm/jit/state.hpp"

namespace purlin::vm::jit {

/// For each function that loops, the types that its arguments have on going round again.
using LoopTypes = std::map<const Function*, std::vector<Types>>;

/// Generates the program of a Unit, one Region for each entry, and keeps what they share.
class UnitBuilder {
public:
    UnitBuilder(Function& root, LoopTypes assumed);

    /// The error says why the function cannot be compiled.
    std::expected<Unit, std::string> build();

    Function& root() const { return *unit_.functions.front(); }
    const Flow& flow_of(const Function& function);
    /// Has an entry made for an instruction of the root, and returns its index.
    size_t entry_at(const Instruction* instruction);
    void note_also_hot(const Function& function);

    Expr host(HostCall call) { return symbol({Symbol::Kind::host, 0, 0, static_cast<uint32_t>(call)}); }
    Expr symbol(Symbol::Kind kind, const Function& function, const Instruction* instruction = nullptr,
                uint32_t detail = 0);
    Expr exit_sites() { return symbol({Symbol::Kind::exits}); }
    /// The distance of a new ExitSite from `exit_sites`.
    Expr add_exit(const Function& function, const Instruction* resume_at, const Instruction* blame,
                  const RegisterSet& unboxed);

    Emitter emit;
    const LoopTypes assumed_loop_types;
    LoopTypes found_loop_types;
    std::set<const Instruction*> lowered_calls;
    /// Instructions that may still be inlined. It bounds the time that LLVM takes.
    size_t inlining_budget = 160;

private:
    uint32_t index_of(const Function& function);
    Expr symbol(const Symbol& wanted);

    Unit unit_;
    std::map<const Function*, Flow> flows_;
    std::map<Symbol, size_t> symbol_indices_;
    std::map<Word, Symbol> pool_words_;
};

}  // namespace purlin::vm::jit
