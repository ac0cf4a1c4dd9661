#include "vm/tiering/optimising_tier.hpp"

#include <dlfcn.h>

#include <cstdio>
#include <cstring>

#include "vm/codegen/code_space.hpp"
#include "vm/codegen/host_calls.hpp"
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

}  // namespace

OptimisingTier::OptimisingTier(CodeTable& code, std::shared_ptr<CodeSpace> space, Storage& storage,
                               const std::string& library_directory, std::mutex& purging, bool is_hurried)
    : space_(std::move(space)),
      purging_(purging),
      plug_in_(library_directory + "/jit.so"),
      cache_(code, storage, plug_in_, is_hurried),
      is_hurried_(is_hurried) {}

bool OptimisingTier::load_plug_in() {
    if (std::exchange(has_tried_loading_, true)) return is_loaded();
    // It is never unloaded: LLVM has global state, and another runtime may want it.
    void* library = dlopen(plug_in_.c_str(), RTLD_LAZY | RTLD_LOCAL);
    void* create = library ? dlsym(library, "purlin_create_compiler") : nullptr;
    if (create) compiler_.reset(reinterpret_cast<CreateCompiler>(create)());
    // NOLINTNEXTLINE(concurrency-mt-unsafe): glibc keeps the text for each thread
    if (!compiler_)
        (void)std::fprintf(stderr, "purlin: running without the JIT plug-in: %s\n",
                           create ? "LLVM does not know this processor" : dlerror());
    return is_loaded();
}

std::expected<OptimisingTier::Product, std::string> OptimisingTier::link(Unit unit) {
    std::unique_ptr<MachineCode> code;
    std::expected<Compiler::Linked, std::string> linked = compiler_->link(unit, [&](size_t bytes) {
        const uint8_t* place = space_->reserve(bytes);
        if (place) code = std::make_unique<MachineCode>(space_, std::span(place, bytes));
        return place;
    });
    if (!linked) return std::unexpected(linked.error());
    for (const Function* function : unit.functions) code->modules.push_back(function->module);
    std::vector<ExitSite>& exits = code->exits;
    for (const Exit& exit : unit.exits) exits.push_back(resolve(unit, exit));
    for (const ExitSite& site : exits) note_published(&site);
    for (size_t i = 0; i < unit.symbols.size(); ++i) {
        const Word word = resolve(unit, unit.symbols[i], exits.data());
        std::memcpy(&linked->image[linked->symbols + i * sizeof word], &word, sizeof word);
    }
    space_->publish(linked->place, linked->image);
    return Product{std::move(unit), std::move(linked->entries), std::move(code), false};
}

std::expected<OptimisingTier::Product, std::string> OptimisingTier::produce(Function& root,
                                                                            Source source) try {
    std::optional<Unit> cached = source == Source::compiler ? std::nullopt : cache_.load(root);
    if (!cached && source == Source::cache) return std::unexpected("");
    if (!load_plug_in()) return std::unexpected("there is no JIT plug-in");
    if (cached) {
        std::expected<Product, std::string> product = link(std::move(*cached));
        if (product) product->is_from_cache = true;
        return product;
    }
    std::expected<Unit, std::string> unit = compiler_->compile(root, purging_, is_hurried_);
    if (!unit) return std::unexpected(unit.error());
    cache_.store(*unit);
    return link(std::move(*unit));
} catch (const std::bad_alloc&) {
    // LLVM does not clean up after an exception, so what it has made can be neither used nor destroyed.
    if (compiler_.release()) (void)std::fputs("purlin: out of memory: the JIT stops optimising\n", stderr);
    return std::unexpected("out of memory");
}

std::expected<size_t, std::string> OptimisingTier::precompile(Module& module) {
    if (!load_plug_in()) return std::unexpected("there is no JIT plug-in");
    size_t cached = 0;
    for (Function& function : module.functions()) {
        if (!cache_.load(function)) {
            const std::expected<Unit, std::string> unit = compiler_->compile(function, purging_, is_hurried_);
            if (!unit) continue;
            if (!cache_.store(*unit))
                return std::unexpected(
                    "the code cache cannot be written; it needs $XDG_CACHE_HOME/purlin to be writable by "
                    "this user alone");
        }
        ++cached;
    }
    return cached;
}

}  // namespace purlin::vm
