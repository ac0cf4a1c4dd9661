// The plug-in's face: from a function, through LLVM's optimiser and ORC, to machine code.

#include <llvm/ExecutionEngine/Orc/CompileUtils.h>
#include <llvm/ExecutionEngine/Orc/JITTargetMachineBuilder.h>
#include <llvm/ExecutionEngine/Orc/RTDyldObjectLinkingLayer.h>
#include <llvm/IR/Module.h>
#include <llvm/IR/Verifier.h>
#include <llvm/Support/TargetSelect.h>
#include <llvm/Target/TargetMachine.h>

#include "vm/jit/optimiser.hpp"
#include "vm/jit/unit_builder.hpp"

namespace purlin::vm::jit {
namespace {

namespace orc = llvm::orc;

/// The object that is being linked. All its sections go into one image, which is relocated for its place.
struct Linking {
    Compiler::Reserve reserve;
    Compiler::Linked linked{};
    std::vector<size_t> sections;  // their offsets
    size_t used = 0;
};

class ImageManager final : public llvm::RuntimeDyld::MemoryManager {
public:
    explicit ImageManager(Linking& linking) : linking_(linking) {}

    bool needsToReserveAllocationSpace() override { return true; }
    void reserveAllocationSpace(uintptr_t code, llvm::Align /*code_alignment*/, uintptr_t constants,
                                llvm::Align /*constants_alignment*/, uintptr_t data,
                                llvm::Align /*data_alignment*/) override {
        constexpr size_t padding = 3 * size_t{64};  // between the three kinds
        linking_.linked.image.resize(code + constants + data + padding);
    }
    uint8_t* allocateCodeSection(uintptr_t size, unsigned alignment, unsigned /*id*/,
                                 llvm::StringRef /*name*/) override {
        return allocate(size, alignment);
    }
    uint8_t* allocateDataSection(uintptr_t size, unsigned alignment, unsigned /*id*/,
                                 llvm::StringRef /*name*/, bool /*is_read_only*/) override {
        return allocate(size, alignment);
    }
    void notifyObjectLoaded(llvm::RuntimeDyld& linker, const llvm::object::ObjectFile& /*object*/) override {
        Compiler::Linked& linked = linking_.linked;
        linked.place = linking_.reserve(linking_.used);
        for (const size_t offset : linking_.sections)
            linker.mapSectionAddress(linked.image.data() + offset,
                                     reinterpret_cast<Word>(linked.place) + offset);
    }

    // No exception passes through compiled code.
    void registerEHFrames(uint8_t* /*address*/, uint64_t /*load_address*/, size_t /*size*/) override {}
    void deregisterEHFrames() override {}
    bool finalizeMemory(std::string* /*error*/) override { return false; }

private:
    uint8_t* allocate(size_t size, size_t alignment) {
        const size_t offset = llvm::alignTo(linking_.used, std::max<size_t>(alignment, 1));
        if (offset + size > linking_.linked.image.size()) return nullptr;
        linking_.used = offset + size;
        linking_.sections.push_back(offset);
        return linking_.linked.image.data() + offset;
    }

    Linking& linking_;
};

/// Only integers and floats are worth keeping a loop's arguments as.
LoopTypes worth_assuming(LoopTypes found) {
    for (auto& [function, arguments] : found)
        std::ranges::replace_if(
            arguments, [](Types types) { return types != type::small && types != type::float_; }, type::any);
    std::erase_if(found, [](const auto& entry) {
        return std::ranges::all_of(entry.second, [](Types types) { return types == type::any; });
    });
    return found;
}

class OrcCompiler final : public Compiler {
public:
    explicit OrcCompiler(std::unique_ptr<llvm::TargetMachine> machine)
        : machine_(std::move(machine)),
          session_(std::make_unique<orc::UnsupportedExecutorProcessControl>()),
          linker_(session_, [this] { return std::make_unique<ImageManager>(*linking_); }) {}
    ~OrcCompiler() override { llvm::consumeError(session_.endSession()); }

    std::expected<Unit, std::string> compile(Function& root, std::mutex& purging, bool is_hurried) override {
        llvm::LLVMContext context;
        context.setDiscardValueNames(true);
        std::unique_ptr<llvm::Module> module;
        std::expected<Unit, std::string> unit = generate(context, module, root, purging);
        if (!unit) return unit;
        std::string complaint;
        llvm::raw_string_ostream complaints(complaint);
        if (is_hurried && llvm::verifyModule(*module, &complaints))
            return std::unexpected("its IR is invalid: " + complaint);
        if (!is_hurried) optimise(*module, *machine_);
        machine_->setOptLevel(is_hurried ? llvm::CodeGenOptLevel::None : llvm::CodeGenOptLevel::Less);
        machine_->setFastISel(false);

        auto object = orc::SimpleCompiler(*machine_)(*module);
        if (!object) return std::unexpected(llvm::toString(object.takeError()));
        unit->object = (*object)->getBuffer();
        return unit;
    }

    std::expected<Linked, std::string> link(const Unit& unit, Reserve reserve) override {
        Linking linking{.reserve = reserve};
        linking_ = &linking;
        orc::JITDylib& library = session_.createBareJITDylib("unit" + std::to_string(++linked_));
        const std::string problem = link_into(library, unit, linking.linked);
        llvm::consumeError(session_.removeJITDylib(library));
        if (!problem.empty()) return std::unexpected(problem);
        if (!linking.linked.place) return std::unexpected("the space for code is full");
        linking.linked.image.resize(linking.used);
        return std::move(linking.linked);
    }

private:
    /// A first try finds the types that loops carry, and a second keeps them unboxed and untested.
    std::expected<Unit, std::string> generate(llvm::LLVMContext& context,
                                              std::unique_ptr<llvm::Module>& module, Function& root,
                                              std::mutex& purging) const {
        const std::scoped_lock lock(purging);
        if (root.module->is_purged) return std::unexpected("its module has been purged");
        for (LoopTypes assumed;;) {
            module = std::make_unique<llvm::Module>("unit", context);
            module->setDataLayout(machine_->createDataLayout());
            module->setTargetTriple(machine_->getTargetTriple().str());
            UnitBuilder builder(*module, root, assumed);
            std::expected<Unit, std::string> unit = builder.build();
            if (!unit || !assumed.empty()) return unit;
            assumed = worth_assuming(builder.found_loop_types);
            if (assumed.empty()) return unit;
        }
    }

    /// Gives what went wrong, if anything.
    std::string link_into(orc::JITDylib& library, const Unit& unit, Linked& linked) {
        if (llvm::Error error =
                linker_.add(library, llvm::MemoryBuffer::getMemBuffer(unit.object, "", false)))
            return llvm::toString(std::move(error));
        for (size_t i = 0; i <= unit.entries.size(); ++i) {
            const bool is_entry = i < unit.entries.size();
            auto symbol =
                session_.lookup({&library}, is_entry ? Emitter::entry_name(i) : Emitter::symbols_name);
            if (!symbol) return llvm::toString(symbol.takeError());
            const Word address = symbol->getAddress().getValue();
            if (is_entry)
                linked.entries.push_back(reinterpret_cast<Handler>(address));
            else
                linked.symbols = address - reinterpret_cast<Word>(linked.place);
        }
        return {};
    }

    Linking* linking_ = nullptr;
    std::unique_ptr<llvm::TargetMachine> machine_;
    orc::ExecutionSession session_;
    orc::RTDyldObjectLinkingLayer linker_;
    size_t linked_ = 0;
};

std::unique_ptr<llvm::TargetMachine> create_machine() {
    static const bool has_failed = llvm::InitializeNativeTarget() || llvm::InitializeNativeTargetAsmPrinter();
    if (has_failed) return nullptr;
    auto host = llvm::expectedToOptional(orc::JITTargetMachineBuilder::detectHost());
    if (!host) return nullptr;
    host->setRelocationModel(llvm::Reloc::PIC_).setCodeModel(llvm::CodeModel::Small);
    host->getOptions().AllowFPOpFusion = llvm::FPOpFusion::Strict;  // a fused multiply-add rounds differently
    auto machine = llvm::expectedToOptional(host->createTargetMachine());
    return machine ? std::move(*machine) : nullptr;
}

}  // namespace
}  // namespace purlin::vm::jit

extern "C" [[gnu::visibility("default")]] purlin::vm::Compiler* purlin_create_compiler() {
    llvm::install_bad_alloc_error_handler([](void*, const char*, bool) { throw std::bad_alloc(); });
    auto machine = purlin::vm::jit::create_machine();
    return machine ? new purlin::vm::jit::OrcCompiler(std::move(machine)) : nullptr;
}
