#include "vm/jit/llvm/backend.hpp"

#include <llvm/ExecutionEngine/Orc/CompileUtils.h>
#include <llvm/ExecutionEngine/Orc/JITTargetMachineBuilder.h>
#include <llvm/ExecutionEngine/Orc/RTDyldObjectLinkingLayer.h>
#include <llvm/IR/Module.h>
#include <llvm/IR/Verifier.h>
#include <llvm/Support/TargetSelect.h>
#include <llvm/Target/TargetMachine.h>

#include <vector>

#include "vm/jit/llvm/optimiser.hpp"
#include "vm/jit/llvm/replay.hpp"

namespace purlin::vm::jit {
namespace {

namespace orc = llvm::orc;

/// The object that is being linked. All its sections go into one image, which is relocated for `place`.
struct Linking {
    uint64_t place;
    std::string image{};
    std::vector<size_t> sections{};  // their offsets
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
        linking_.image.resize(code + constants + data + padding);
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
        for (const size_t offset : linking_.sections)
            linker.mapSectionAddress(&linking_.image[offset], linking_.place + offset);
    }

    // No exception passes through compiled code.
    void registerEHFrames(uint8_t* /*address*/, uint64_t /*load_address*/, size_t /*size*/) override {}
    void deregisterEHFrames() override {}
    bool finalizeMemory(std::string* /*error*/) override { return false; }

private:
    uint8_t* allocate(size_t size, size_t alignment) {
        const size_t offset = llvm::alignTo(linking_.used, std::max<size_t>(alignment, 1));
        if (offset + size > linking_.image.size()) return nullptr;
        linking_.used = offset + size;
        linking_.sections.push_back(offset);
        return reinterpret_cast<uint8_t*>(&linking_.image[offset]);
    }

    Linking& linking_;
};

class OrcBackend final : public Backend {
public:
    explicit OrcBackend(std::unique_ptr<llvm::TargetMachine> machine)
        : machine_(std::move(machine)),
          session_(std::make_unique<orc::UnsupportedExecutorProcessControl>()),
          linker_(session_, [this] { return std::make_unique<ImageManager>(*linking_); }) {}
    ~OrcBackend() override { llvm::consumeError(session_.endSession()); }

    std::expected<std::string, std::string> compile(std::string_view program, bool is_hurried) override {
        llvm::LLVMContext context;
        context.setDiscardValueNames(true);
        llvm::Module module("unit", context);
        module.setDataLayout(machine_->createDataLayout());
        module.setTargetTriple(machine_->getTargetTriple().str());
        const size_t entries = replay(program, module);
        std::string complaint;
        llvm::raw_string_ostream complaints(complaint);
        if (is_hurried && llvm::verifyModule(module, &complaints))
            return std::unexpected("its IR is invalid: " + complaint);
        if (!is_hurried) optimise(module, *machine_);
        machine_->setOptLevel(is_hurried ? llvm::CodeGenOptLevel::None : llvm::CodeGenOptLevel::Less);
        machine_->setFastISel(false);

        auto object = orc::SimpleCompiler(*machine_)(module);
        if (!object) return std::unexpected(llvm::toString(object.takeError()));
        constexpr uint64_t one_place = 0x10000;
        constexpr uint64_t another_place = 0x7654'3210'0FC0;
        std::expected<std::string, std::string> image = link(**object, entries, one_place);
        if (image && image != link(**object, entries, another_place))
            return std::unexpected("its code would run at one address only");
        return image;
    }

private:
    std::expected<std::string, std::string> link(const llvm::MemoryBuffer& object, size_t entries,
                                                 uint64_t place) {
        Linking linking{.place = place};
        linking_ = &linking;
        orc::JITDylib& library = session_.createBareJITDylib("unit" + std::to_string(++linked_));
        llvm::Expected<std::vector<uint32_t>> offsets = link_into(library, object, entries);
        llvm::consumeError(session_.removeJITDylib(library));
        linking_ = nullptr;
        if (!offsets) return std::unexpected(llvm::toString(offsets.takeError()));
        linking.image.resize(linking.used);
        linking.image.append(reinterpret_cast<const char*>(offsets->data()),
                             offsets->size() * sizeof(uint32_t));
        return std::move(linking.image);
    }

    llvm::Expected<std::vector<uint32_t>> link_into(orc::JITDylib& library, const llvm::MemoryBuffer& object,
                                                    size_t entries) {
        if (llvm::Error error =
                linker_.add(library, llvm::MemoryBuffer::getMemBuffer(object.getBuffer(), "", false)))
            return error;
        std::vector<uint32_t> offsets;
        for (size_t i = 0; i <= entries; ++i) {
            auto symbol = session_.lookup({&library}, i < entries ? entry_name(i) : symbols_name);
            if (!symbol) return symbol.takeError();
            offsets.push_back(static_cast<uint32_t>(symbol->getAddress().getValue() - linking_->place));
        }
        return offsets;
    }

    Linking* linking_ = nullptr;
    std::unique_ptr<llvm::TargetMachine> machine_;
    orc::ExecutionSession session_;
    orc::RTDyldObjectLinkingLayer linker_;
    size_t linked_ = 0;
};

}  // namespace

std::unique_ptr<Backend> Backend::create() {
    if (llvm::InitializeNativeTarget() || llvm::InitializeNativeTargetAsmPrinter()) return nullptr;
    auto host = llvm::expectedToOptional(orc::JITTargetMachineBuilder::detectHost());
    if (!host) return nullptr;
    // On AArch64 the small model counts in pages, which would tie an image to its place in one.
    host->setRelocationModel(llvm::Reloc::PIC_)
        .setCodeModel(host->getTargetTriple().isAArch64() ? llvm::CodeModel::Tiny : llvm::CodeModel::Small);
    host->getOptions().AllowFPOpFusion = llvm::FPOpFusion::Strict;  // a fused multiply-add rounds differently
    auto machine = llvm::expectedToOptional(host->createTargetMachine());
    return machine ? std::make_unique<OrcBackend>(std::move(*machine)) : nullptr;
}

}  // namespace purlin::vm::jit
