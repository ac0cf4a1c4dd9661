#include "vm/jit/unit_builder.hpp"

#include <algorithm>

#include "vm/jit/region.hpp"

namespace purlin::vm::jit {
namespace {

template <typename T>
size_t find_or_add(std::vector<T>& items, T item) {
    const auto index = static_cast<size_t>(std::ranges::find(items, item) - items.begin());
    if (index == items.size()) items.push_back(item);
    return index;
}

}  // namespace

UnitBuilder::UnitBuilder(Function& root, LoopTypes assumed) : assumed_loop_types(std::move(assumed)) {
    unit_.functions.push_back(&root);
}

std::expected<Unit, std::string> UnitBuilder::build() {
    constexpr size_t max_instructions = 3000;
    const Flow& flow = flow_of(root());
    if (!flow.fits_registers) return std::unexpected("it uses too many registers");
    if (flow.size > max_instructions) return std::unexpected("it is too large");

    unit_.entries.push_back(0);
    size_t done = 0;
    const auto build_pending = [&] {
        for (; done < unit_.entries.size(); ++done)
            Region(*this, done)
                .build(unit_.entries[done] == 0 ? nullptr
                                                : &root().body()->instructions[unit_.entries[done]]);
    };
    build_pending();
    for (const Instruction* call : flow.calls) {  // those that only an exception handler leads to
        if (!is_tail_call(call->op) && call->op != Op::call_native && !lowered_calls.contains(call))
            entry_at(call + 1);
        build_pending();
    }
    unit_.program = emit.finish(unit_.symbols.size());
    return std::move(unit_);
}

const Flow& UnitBuilder::flow_of(const Function& function) {
    return flows_.try_emplace(&function, function).first->second;
}
size_t UnitBuilder::entry_at(const Instruction* instruction) {
    return find_or_add(unit_.entries, static_cast<uint32_t>(root().body()->index_of(instruction)));
}
uint32_t UnitBuilder::index_of(const Function& function) {
    return static_cast<uint32_t>(find_or_add(unit_.functions, const_cast<Function*>(&function)));
}

void UnitBuilder::note_also_hot(const Function& function) {
    if (&function != &root()) find_or_add(unit_.also_hot, index_of(function));
}

Expr UnitBuilder::symbol(const Symbol& wanted) {
    const auto [found, is_new] = symbol_indices_.emplace(wanted, unit_.symbols.size());
    if (is_new) unit_.symbols.push_back(wanted);
    return emit.symbol(found->second);
}

Expr UnitBuilder::symbol(Symbol::Kind kind, const Function& function, const Instruction* instruction,
                         uint32_t detail) {
    const Symbol wanted{kind, static_cast<uint16_t>(index_of(function)),
                        instruction ? static_cast<uint32_t>(function.body()->index_of(instruction)) : 0,
                        detail};
    if (kind != Symbol::Kind::pool_word) return symbol(wanted);
    // Words that are equal in this run, such as two uses of an atom, are equal in every run.
    return symbol(
        pool_words_.emplace(reinterpret_cast<const Word*>(instruction)[detail], wanted).first->second);
}

Expr UnitBuilder::add_exit(const Function& function, const Instruction* resume_at, const Instruction* blame,
                           const RegisterSet& unboxed) {
    const auto index = [&](const Instruction* instruction, uint32_t otherwise) {
        return instruction ? static_cast<uint32_t>(function.body()->index_of(instruction)) : otherwise;
    };
    const RegisterSet low_half(UINT64_MAX);
    unit_.exits.push_back({index_of(function),
                           index(resume_at, 0),
                           index(blame, Exit::nobody),
                           blame ? blame->seen() : 0U,
                           {(unboxed & low_half).to_ullong(), (unboxed >> 64).to_ullong()}});
    return emit.word((unit_.exits.size() - 1) * sizeof(ExitSite));
}

}  // namespace purlin::vm::jit
