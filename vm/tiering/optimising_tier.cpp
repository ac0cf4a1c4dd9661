#include "vm/tiering/optimising_tier.hpp"

#include <cstring>

#include "vm/codegen/code_space.hpp"
#include "vm/codegen/host_calls.hpp"
#include "vm/jit/plan.hpp"
#include "vm/support/unseen_ordering.hpp"

namespace purlin::vm {
namespace {

const Instruction* instruction_at(const Unit& unit, size_t function, size_t index) {
    return &unit.functions[function]->body()->instructions[index];
}

Word resolve(const Unit& unit, const Symbol& symbol, const ExitSite* exits) {
    const Instruction* instruction = instruction_at(unit, symbol.function, symbol.instruction);
    switch (symbol.kind) {
        case Symbol::Kind::host: return address_of(static_cast<HostCall>(symbol.detail));
        case Symbol::Kind::exits: return reinterpret_cast<Word>(exits);
        case Symbol::Kind::function:
            return reinterpret_cast<Word>(static_cast<const Callee*>(unit.functions[symbol.function]));
        case Symbol::Kind::instruction: return reinterpret_cast<Word>(instruction);
        case Symbol::Kind::pool_word: return reinterpret_cast<const Word*>(instruction)[symbol.detail];
        case Symbol::Kind::native_function: break;
    }
    const Native& native = instruction->native();
    return instruction->op == Op::call_native ? reinterpret_cast<Word>(&native.on_call)
                                              : reinterpret_cast<Word>(native.function);
}

ExitSite resolve(const Unit& unit, const Exit& exit) {
    Function* root = unit.functions.front();
    const Code* resume_at = unit.functions[exit.function];
    if (exit.instruction != 0) resume_at = instruction_at(unit, exit.function, exit.instruction);
    const Instruction* blame =
        exit.blame == Exit::nobody ? nullptr : instruction_at(unit, exit.function, exit.blame);
    return {resume_at,
            blame,
            root,
            static_cast<uint8_t>(exit.feedback),
            static_cast<uint8_t>(root->compilations + 1),
            exit.unboxed};
}

constexpr const char* compiler_name = "/purlin-compiler";
constexpr const char* unwritable =
    "the code cache cannot be written; it needs $XDG_CACHE_HOME/purlin to be writable by this user alone";

}  // namespace

OptimisingTier::OptimisingTier(CodeTable& code, std::shared_ptr<CodeSpace> space, Storage& storage,
                               const std::string& library_directory, std::mutex& purging, bool is_hurried)
    : space_(std::move(space)),
      purging_(purging),
      cache_(code, storage, library_directory + compiler_name, is_hurried),
      compiler_(library_directory + compiler_name),
      is_hurried_(is_hurried) {}

/// Nothing if the space for code is full.
std::optional<OptimisingTier::Product> OptimisingTier::link(Unit unit, bool is_from_cache) {
    std::vector<uint32_t> offsets(unit.entries.size() + 1);
    const size_t size = unit.image.size() - offsets.size() * sizeof(uint32_t);
    std::memcpy(offsets.data(), &unit.image[size], unit.image.size() - size);
    const uint8_t* place = space_->reserve(size);
    if (!place) return std::nullopt;
    auto code = std::make_unique<MachineCode>(space_, std::span(place, size));
    code->functions.assign(unit.functions.begin(), unit.functions.end());
    std::vector<ExitSite>& exits = code->exits;
    exits.reserve(unit.exits.size());
    for (const Exit& exit : unit.exits) exits.push_back(resolve(unit, exit));
    for (const ExitSite& site : exits) note_published(&site);
    for (size_t i = 0; i < unit.symbols.size(); ++i) {
        const Word word = resolve(unit, unit.symbols[i], exits.data());
        std::memcpy(&unit.image[offsets.back() + i * sizeof word], &word, sizeof word);
    }
    space_->publish(place, {reinterpret_cast<const uint8_t*>(unit.image.data()), size});
    std::vector<Handler> entries(unit.entries.size());
    for (size_t i = 0; i < entries.size(); ++i)
        entries[i] = reinterpret_cast<Handler>(reinterpret_cast<Word>(place + offsets[i]));
    return Product{std::move(unit), std::move(entries), std::move(code), is_from_cache};
}

std::optional<OptimisingTier::Product> OptimisingTier::load(Function& root) {
    std::optional<Unit> unit = cache_.load(root);
    return unit ? link(std::move(*unit), true) : std::nullopt;
}

OptimisingTier::OrWhy<Unit> OptimisingTier::make_plan(Function& root) {
    if (compiler_.is_given_up()) return std::unexpected("there is no compiler");
    const std::scoped_lock lock(purging_);
    return jit::plan(root);
}

OptimisingTier::OrWhy<Unit> OptimisingTier::make_image(Function& root) {
    OrWhy<Unit> unit = make_plan(root);
    if (!unit) return unit;
    OrWhy<std::string> image = compiler_.compile(unit->program, is_hurried_);
    if (!image) return std::unexpected(image.error());
    unit->image = std::move(*image);
    return unit;
}

OptimisingTier::OrWhy<size_t> OptimisingTier::plan(Function& root) {
    if (const std::optional<CodeCache::Record> kept = cache_.read(cache_.plan_of(root)))
        return kept->code.size();
    const OrWhy<Unit> unit = make_plan(root);
    if (!unit) return std::unexpected(unit.error());
    cache_.store(*unit);
    return unit->program.size();
}

OptimisingTier::OrWhy<OptimisingTier::Product> OptimisingTier::compile(Function& root) {
    OrWhy<Unit> unit = make_image(root);
    if (!unit) return std::unexpected(unit.error());
    cache_.store(*unit);
    std::optional<Product> product = link(std::move(*unit), false);
    if (!product) return std::unexpected("the space for code is full");
    return std::move(*product);
}

OptimisingTier::OrWhy<size_t> OptimisingTier::count_declined() const {
    if (compiler_.is_given_up()) return std::unexpected("there is no compiler");
    return 0;
}

OptimisingTier::OrWhy<size_t> OptimisingTier::precompile(const std::string& plan) {
    const std::optional<CodeCache::Record> kept = cache_.read(plan);
    const OrWhy<std::string> image = kept ? compiler_.compile(kept->code, is_hurried_) : std::unexpected("");
    if (!kept || !image) {
        if (kept && !compiler_.is_given_up()) cache_.discard(plan);
        return count_declined();
    }
    if (!cache_.complete(plan, {*image, kept->bindings})) return std::unexpected(unwritable);
    return 1;
}

OptimisingTier::OrWhy<size_t> OptimisingTier::precompile(Module& module) {
    const auto precompile_one = [&](Function& function) -> OrWhy<size_t> {
        if (OrWhy<size_t> from_plan = precompile(cache_.plan_of(function)); from_plan != 0) return from_plan;
        if (cache_.has(function)) return 1;
        const OrWhy<Unit> unit = make_image(function);
        if (!unit) return count_declined();
        if (!cache_.store(*unit)) return std::unexpected(unwritable);
        return 1;
    };
    size_t cached = 0;
    for (Function& function : module.functions()) {
        OrWhy<size_t> count = precompile_one(function);
        if (!count) return count;
        cached += *count;
    }
    return cached;
}

}  // namespace purlin::vm
