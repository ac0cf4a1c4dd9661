#include "vm/jit/emitter.hpp"

#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/MDBuilder.h>
#include <llvm/IR/Module.h>

namespace purlin::vm::jit {
namespace {

constexpr llvm::CallingConv::ID handler_convention = llvm::CallingConv::PreserveNone;

}  // namespace

struct Emitter::State {
    explicit State(llvm::Module& target) : module(target), builder(target.getContext()) {}

    llvm::Function* entry(size_t index) {
        auto* function = llvm::cast<llvm::Function>(
            module.getOrInsertFunction(entry_name(index), handler_type).getCallee());
        function->setCallingConv(handler_convention);
        function->setDSOLocal(true);
        function->setDoesNotThrow();
        return function;
    }
    llvm::GlobalVariable* new_table(size_t size) {
        auto* type = llvm::ArrayType::get(word_type, size);
        auto* table = new llvm::GlobalVariable(module, type, false, llvm::GlobalValue::ExternalLinkage,
                                               llvm::Constant::getNullValue(type));
        table->setDSOLocal(true);
        return table;
    }
    llvm::Value* pointer(Expr address, int64_t offset = 0) {
        llvm::Value* base = builder.CreateIntToPtr(address.value(), builder.getPtrTy());
        return offset == 0 ? base
                           : builder.CreatePtrAdd(base, builder.getInt64(static_cast<uint64_t>(offset)));
    }
    void tail_call(llvm::Value* callee, const HandlerArguments& arguments) {
        llvm::SmallVector<llvm::Value*, handler_parameters> values;
        for (const Expr& argument : arguments)
            values.push_back(argument ? argument.value() : llvm::UndefValue::get(word_type));
        llvm::CallInst* call = builder.CreateCall(handler_type, callee, values);
        call->setCallingConv(handler_convention);
        call->setTailCallKind(llvm::CallInst::TCK_MustTail);
        builder.CreateRetVoid();
    }

    llvm::Module& module;
    llvm::IRBuilder<> builder;
    llvm::Type* word_type = builder.getInt64Ty();
    llvm::FunctionType* handler_type =
        llvm::FunctionType::get(builder.getVoidTy(), std::vector(handler_parameters, word_type), false);
    llvm::GlobalVariable* symbols = new_table(UINT16_MAX);  // a stand-in, until their number is known
    llvm::Function* function = nullptr;
};

std::optional<uint64_t> Expr::known() const {
    const auto* constant = llvm::dyn_cast<llvm::ConstantInt>(value_);
    return constant ? std::optional(constant->getZExtValue()) : std::nullopt;
}

Emitter::Emitter(llvm::Module& module) : state_(std::make_unique<State>(module)) {}
Emitter::~Emitter() = default;

Emitter::HandlerArguments Emitter::begin_entry(size_t index) {
    state_->function = state_->entry(index);
    move_to(new_block());
    HandlerArguments parameters;
    for (unsigned i = 0; i < handler_parameters; ++i) parameters[i] = {*this, state_->function->getArg(i)};
    return parameters;
}

void Emitter::finish(size_t symbol_count) {
    llvm::GlobalVariable* table = state_->new_table(std::max<size_t>(1, symbol_count));
    table->setName(symbols_name);
    state_->symbols->replaceAllUsesWith(table);
    state_->symbols->eraseFromParent();
}

Block Emitter::new_block() {
    return llvm::BasicBlock::Create(state_->module.getContext(), "", state_->function);
}
Block Emitter::block() const { return state_->builder.GetInsertBlock(); }
void Emitter::move_to(Block block) { state_->builder.SetInsertPoint(block); }
void Emitter::jump(Block target) { state_->builder.CreateBr(target); }

void Emitter::branch(Expr condition, Block yes, Block no, Odds odds) {
    llvm::MDBuilder metadata(state_->module.getContext());
    llvm::MDNode* weights = nullptr;
    if (odds != Odds::even)
        weights = odds == Odds::likely ? metadata.createLikelyBranchWeights()
                                       : metadata.createUnlikelyBranchWeights();
    state_->builder.CreateCondBr(condition.value(), yes, no, weights);
}

void Emitter::select_case(Expr word, std::span<const std::pair<uint64_t, Block>> cases, Block otherwise) {
    llvm::SwitchInst* choice = state_->builder.CreateSwitch(word.value(), otherwise);
    for (const auto& [value, target] : cases) choice->addCase(state_->builder.getInt64(value), target);
}

void Emitter::tail_call(Expr handler, const HandlerArguments& arguments) {
    state_->tail_call(state_->pointer(handler), arguments);
}
void Emitter::tail_call_entry(size_t index, const HandlerArguments& arguments) {
    state_->tail_call(state_->entry(index), arguments);
}

Emitter::Pair Emitter::call(Expr function, std::initializer_list<Expr> arguments) {
    llvm::SmallVector<llvm::Value*> values;
    for (const Expr& argument : arguments) values.push_back(argument.value());
    llvm::Type* word = state_->word_type;
    auto* type =
        llvm::FunctionType::get(llvm::StructType::get(word, word), std::vector(values.size(), word), false);
    llvm::Value* result = state_->builder.CreateCall(type, state_->pointer(function), values);
    return {{*this, state_->builder.CreateExtractValue(result, 0)},
            {*this, state_->builder.CreateExtractValue(result, 1)}};
}

Expr Emitter::word(uint64_t value) { return {*this, state_->builder.getInt64(value)}; }
Expr Emitter::undefined() { return {*this, llvm::UndefValue::get(state_->word_type)}; }
Expr Emitter::real(double value) {
    return {*this, llvm::ConstantFP::get(state_->builder.getDoubleTy(), value)};
}
Expr Emitter::condition(bool value) { return {*this, state_->builder.getInt1(value)}; }

Expr Emitter::symbol(size_t index) {
    llvm::IRBuilder<>& builder = state_->builder;
    llvm::LoadInst* word = builder.CreateLoad(
        state_->word_type, builder.CreateConstInBoundsGEP1_64(state_->word_type, state_->symbols, index));
    word->setMetadata(llvm::LLVMContext::MD_invariant_load, llvm::MDNode::get(builder.getContext(), {}));
    return {*this, word};
}

Expr Emitter::load(Expr address, int64_t offset, unsigned bytes) {
    llvm::IRBuilder<>& builder = state_->builder;
    return {*this,
            builder.CreateZExt(builder.CreateAlignedLoad(builder.getIntNTy(8 * bytes),
                                                         state_->pointer(address, offset), llvm::Align()),
                               state_->word_type)};
}

Expr Emitter::load_shared(Expr address, int64_t offset, Ordering ordering) {
    llvm::LoadInst* word = state_->builder.CreateAlignedLoad(
        state_->word_type, state_->pointer(address, offset), llvm::Align(sizeof(uint64_t)));
    word->setAtomic(ordering == Ordering::acquire ? llvm::AtomicOrdering::Acquire
                                                  : llvm::AtomicOrdering::Monotonic);
    return {*this, word};
}

void Emitter::store(Expr address, int64_t offset, Expr value) {
    state_->builder.CreateAlignedStore(value.value(), state_->pointer(address, offset), llvm::Align());
}

Expr Emitter::apply(Binary operation, Expr left, Expr right) {
    using I = llvm::Instruction;
    using C = llvm::CmpInst;
    constexpr I::BinaryOps on_words[] = {I::Add, I::Sub, I::Mul, I::SDiv, I::SRem, I::And,
                                         I::Or,  I::Xor, I::Shl, I::AShr, I::LShr};
    constexpr I::BinaryOps on_doubles[] = {I::FAdd, I::FSub, I::FMul, I::FDiv};
    constexpr C::Predicate word_tests[] = {C::ICMP_EQ,  C::ICMP_NE,  C::ICMP_SLT,
                                           C::ICMP_SGE, C::ICMP_ULT, C::ICMP_UGE};
    constexpr C::Predicate double_tests[] = {C::FCMP_OEQ, C::FCMP_UNE, C::FCMP_OLT, C::FCMP_OGE};
    const bool is_double = left.value()->getType()->isDoubleTy();
    const auto index = static_cast<size_t>(operation);
    if (operation < Binary::equal)
        return {*this, state_->builder.CreateBinOp(is_double ? on_doubles[index] : on_words[index],
                                                   left.value(), right.value())};
    const size_t test = index - static_cast<size_t>(Binary::equal);
    return {*this, state_->builder.CreateCmp(is_double ? double_tests[test] : word_tests[test], left.value(),
                                             right.value())};
}

Expr Emitter::apply(Unary operation, Expr operand) {
    llvm::IRBuilder<>& builder = state_->builder;
    llvm::Value* value = operand.value();
    switch (operation) {
        case Unary::negate: return {*this, builder.CreateFNeg(value)};
        case Unary::absolute: return {*this, builder.CreateUnaryIntrinsic(llvm::Intrinsic::fabs, value)};
        case Unary::square_root: return {*this, builder.CreateUnaryIntrinsic(llvm::Intrinsic::sqrt, value)};
        case Unary::swap_bytes: return {*this, builder.CreateUnaryIntrinsic(llvm::Intrinsic::bswap, value)};
        case Unary::logical_not: return {*this, builder.CreateNot(value)};
        case Unary::to_bits: return {*this, builder.CreateBitCast(value, state_->word_type)};
        case Unary::from_bits: return {*this, builder.CreateBitCast(value, builder.getDoubleTy())};
        case Unary::to_single_bits:
            value = builder.CreateFPTrunc(value, builder.getFloatTy());
            value = builder.CreateBitCast(value, builder.getInt32Ty());
            return {*this, builder.CreateZExt(value, state_->word_type)};
        case Unary::from_single_bits:
            value = builder.CreateTrunc(value, builder.getInt32Ty());
            value = builder.CreateBitCast(value, builder.getFloatTy());
            return {*this, builder.CreateFPExt(value, builder.getDoubleTy())};
        case Unary::to_double: return {*this, builder.CreateSIToFP(value, builder.getDoubleTy())};
    }
    return {};
}

Emitter::Pair Emitter::checked(Binary operation, Expr left, Expr right) {
    constexpr llvm::Intrinsic::ID intrinsics[] = {llvm::Intrinsic::sadd_with_overflow,
                                                  llvm::Intrinsic::ssub_with_overflow,
                                                  llvm::Intrinsic::smul_with_overflow};
    llvm::Value* result = state_->builder.CreateBinaryIntrinsic(intrinsics[static_cast<size_t>(operation)],
                                                                left.value(), right.value());
    return {{*this, state_->builder.CreateExtractValue(result, 0)},
            {*this, state_->builder.CreateExtractValue(result, 1)}};
}

Expr Emitter::rotate_left(Expr word, unsigned count) {
    return {*this,
            state_->builder.CreateIntrinsic(state_->word_type, llvm::Intrinsic::fshl,
                                            {word.value(), word.value(), state_->builder.getInt64(count)})};
}

Expr Emitter::choose(Expr condition, Expr yes, Expr no) {
    return {*this, state_->builder.CreateSelect(condition.value(), yes.value(), no.value())};
}

Expr Emitter::phi(std::span<const Incoming> incoming) {
    const Expr node(*this, state_->builder.CreatePHI(incoming.front().value.value()->getType(),
                                                     static_cast<unsigned>(incoming.size())));
    for (const Incoming& edge : incoming) extend_phi(node, edge);
    return node;
}

void Emitter::extend_phi(Expr phi, Incoming incoming) {
    llvm::cast<llvm::PHINode>(phi.value())->addIncoming(incoming.value.value(), incoming.from);
}

}  // namespace purlin::vm::jit
