#include "vm/jit/llvm/replay.hpp"

#include <llvm/IR/IRBuilder.h>
#include <llvm/IR/MDBuilder.h>
#include <llvm/IR/Module.h>

#include <array>
#include <bit>
#include <utility>
#include <vector>

#include "vm/jit/program.hpp"

namespace purlin::vm::jit {
namespace {

constexpr llvm::CallingConv::ID handler_convention = llvm::CallingConv::PreserveNone;

class Replay {
public:
    Replay(std::string_view program, llvm::Module& module)
        : program_(program), module_(module), builder_(module.getContext()) {}

    size_t run() {
        while (!program_.empty()) take_step(take<Step>());
        return entry_count_;
    }

private:
    template <typename T = uint64_t>
    T take() {
        return static_cast<T>(take_number(program_));
    }
    llvm::Value* value() { return values_.at(take()); }
    llvm::BasicBlock* block() { return blocks_.at(take()); }
    void give(llvm::Value* result) { values_.push_back(result); }
    void give_both(llvm::Value* pair) {
        give(builder_.CreateExtractValue(pair, 0));
        give(builder_.CreateExtractValue(pair, 1));
    }
    llvm::Value* pointer() { return builder_.CreateIntToPtr(value(), builder_.getPtrTy()); }
    llvm::Value* place() {
        llvm::Value* base = pointer();
        const uint64_t offset = take();
        return offset == 0 ? base : builder_.CreatePtrAdd(base, builder_.getInt64(offset));
    }

    void take_step(Step step) {
        switch (step) {
            case Step::begin_entry:
                function_ = entry();
                ++entry_count_;
                for (llvm::Argument& parameter : function_->args()) give(&parameter);
                break;
            case Step::new_block:
                blocks_.push_back(llvm::BasicBlock::Create(module_.getContext(), "", function_));
                break;
            case Step::move_to: builder_.SetInsertPoint(block()); break;
            case Step::jump: builder_.CreateBr(block()); break;
            case Step::branch: branch(); break;
            case Step::select_case: select_case(); break;
            case Step::tail_call: tail_call(pointer()); break;
            case Step::tail_call_entry: tail_call(entry()); break;
            case Step::call: call(); break;
            case Step::word: give(builder_.getInt64(take())); break;
            case Step::undefined:
                take();
                give(values_.front());
                break;
            case Step::real:
                give(llvm::ConstantFP::get(builder_.getDoubleTy(), std::bit_cast<double>(take())));
                break;
            case Step::condition: give(builder_.getInt1(take<bool>())); break;
            case Step::symbol: give(symbol()); break;
            case Step::load: give(load()); break;
            case Step::load_shared: give(load_shared()); break;
            case Step::store: {
                llvm::Value* to = place();
                builder_.CreateAlignedStore(value(), to, llvm::Align());
                break;
            }
            case Step::binary: give(binary()); break;
            case Step::unary: give(unary()); break;
            case Step::checked: give_both(checked()); break;
            case Step::rotate_left: {
                llvm::Value* word = value();
                give(builder_.CreateIntrinsic(word_, llvm::Intrinsic::fshl,
                                              {word, word, builder_.getInt64(take())}));
                break;
            }
            case Step::choose: {
                const auto [condition, yes, no] = std::array{value(), value(), value()};
                give(builder_.CreateSelect(condition, yes, no));
                break;
            }
            case Step::phi: {
                llvm::Type* type = value()->getType();
                give(builder_.CreatePHI(type, take<unsigned>()));
                break;
            }
            case Step::extend_phi: {
                const auto [phi, incoming] = std::array{value(), value()};
                llvm::cast<llvm::PHINode>(phi)->addIncoming(incoming, block());
                break;
            }
            case Step::finish: finish(); break;
        }
    }

    llvm::Function* entry() {
        auto* function = llvm::cast<llvm::Function>(
            module_.getOrInsertFunction(entry_name(take()), handler_type_).getCallee());
        function->setCallingConv(handler_convention);
        function->setDSOLocal(true);
        function->setDoesNotThrow();
        return function;
    }

    llvm::GlobalVariable* new_table(size_t size) {
        auto* type = llvm::ArrayType::get(word_, size);
        auto* table = new llvm::GlobalVariable(module_, type, false, llvm::GlobalValue::ExternalLinkage,
                                               llvm::Constant::getNullValue(type));
        table->setDSOLocal(true);
        return table;
    }

    void finish() {
        llvm::GlobalVariable* table = new_table(std::max<size_t>(1, take()));
        table->setName(symbols_name);
        symbols_->replaceAllUsesWith(table);
        symbols_->eraseFromParent();
    }

    void branch() {
        llvm::Value* condition = value();
        const auto [yes, no] = std::array{block(), block()};
        const auto odds = take<Odds>();
        builder_.CreateCondBr(condition, yes, no,
                              odds == Odds::even     ? nullptr
                              : odds == Odds::likely ? likely_
                                                     : unlikely_);
    }

    void select_case() {
        llvm::Value* word = value();
        llvm::SwitchInst* choice = builder_.CreateSwitch(word, block());
        for (uint64_t left = take(); left != 0; --left) {
            llvm::ConstantInt* wanted = builder_.getInt64(take());
            choice->addCase(wanted, block());
        }
    }

    void tail_call(llvm::Value* callee) {
        std::array<llvm::Value*, handler_parameters> arguments{};
        for (llvm::Value*& argument : arguments) argument = value();
        llvm::CallInst* call = builder_.CreateCall(handler_type_, callee, arguments);
        call->setCallingConv(handler_convention);
        call->setTailCallKind(llvm::CallInst::TCK_MustTail);
        builder_.CreateRetVoid();
    }

    void call() {
        llvm::Value* callee = pointer();
        llvm::SmallVector<llvm::Value*> arguments(take());
        for (llvm::Value*& argument : arguments) argument = value();
        auto* type = llvm::FunctionType::get(llvm::StructType::get(word_, word_),
                                             std::vector(arguments.size(), word_), false);
        give_both(builder_.CreateCall(type, callee, arguments));
    }

    llvm::Value* symbol() {
        llvm::LoadInst* word =
            builder_.CreateLoad(word_, builder_.CreateConstInBoundsGEP1_64(word_, symbols_, take()));
        word->setMetadata(llvm::LLVMContext::MD_invariant_load, llvm::MDNode::get(builder_.getContext(), {}));
        return word;
    }

    llvm::Value* load() {
        llvm::Value* from = place();
        llvm::Type* type = builder_.getIntNTy(8 * take<unsigned>());
        return builder_.CreateZExt(builder_.CreateAlignedLoad(type, from, llvm::Align()), word_);
    }

    llvm::Value* load_shared() {
        llvm::LoadInst* word = builder_.CreateAlignedLoad(word_, place(), llvm::Align(sizeof(uint64_t)));
        word->setAtomic(take<Ordering>() == Ordering::acquire ? llvm::AtomicOrdering::Acquire
                                                              : llvm::AtomicOrdering::Monotonic);
        return word;
    }

    llvm::Value* binary() {
        using I = llvm::Instruction;
        using C = llvm::CmpInst;
        constexpr std::array on_words{I::Add, I::Sub, I::Mul, I::SDiv, I::SRem, I::And,
                                      I::Or,  I::Xor, I::Shl, I::AShr, I::LShr};
        constexpr std::array on_doubles{I::FAdd, I::FSub, I::FMul, I::FDiv};
        constexpr std::array word_tests{C::ICMP_EQ,  C::ICMP_NE,  C::ICMP_SLT,
                                        C::ICMP_SGE, C::ICMP_ULT, C::ICMP_UGE};
        constexpr std::array double_tests{C::FCMP_OEQ, C::FCMP_UNE, C::FCMP_OLT, C::FCMP_OGE};
        const size_t index = take();
        const auto [left, right] = std::array{value(), value()};
        const bool is_double = left->getType()->isDoubleTy();
        if (index < on_words.size())
            return builder_.CreateBinOp(is_double ? on_doubles.at(index) : on_words.at(index), left, right);
        const size_t test = index - on_words.size();
        return builder_.CreateCmp(is_double ? double_tests.at(test) : word_tests.at(test), left, right);
    }

    llvm::Value* unary() {
        const auto operation = take<Unary>();
        llvm::Value* operand = value();
        switch (operation) {
            case Unary::negate: return builder_.CreateFNeg(operand);
            case Unary::absolute: return builder_.CreateUnaryIntrinsic(llvm::Intrinsic::fabs, operand);
            case Unary::square_root: return builder_.CreateUnaryIntrinsic(llvm::Intrinsic::sqrt, operand);
            case Unary::swap_bytes: return builder_.CreateUnaryIntrinsic(llvm::Intrinsic::bswap, operand);
            case Unary::logical_not: return builder_.CreateNot(operand);
            case Unary::to_bits: return builder_.CreateBitCast(operand, word_);
            case Unary::from_bits: return builder_.CreateBitCast(operand, builder_.getDoubleTy());
            case Unary::to_single_bits:
                operand = builder_.CreateFPTrunc(operand, builder_.getFloatTy());
                return builder_.CreateZExt(builder_.CreateBitCast(operand, builder_.getInt32Ty()), word_);
            case Unary::from_single_bits:
                operand = builder_.CreateTrunc(operand, builder_.getInt32Ty());
                return builder_.CreateFPExt(builder_.CreateBitCast(operand, builder_.getFloatTy()),
                                            builder_.getDoubleTy());
            case Unary::to_double: return builder_.CreateSIToFP(operand, builder_.getDoubleTy());
        }
        std::unreachable();
    }

    llvm::Value* checked() {
        constexpr std::array intrinsics{llvm::Intrinsic::sadd_with_overflow,
                                        llvm::Intrinsic::ssub_with_overflow,
                                        llvm::Intrinsic::smul_with_overflow};
        const llvm::Intrinsic::ID intrinsic = intrinsics.at(take());
        const auto [left, right] = std::array{value(), value()};
        return builder_.CreateBinaryIntrinsic(intrinsic, left, right);
    }

    std::string_view program_;
    llvm::Module& module_;
    llvm::IRBuilder<> builder_;
    llvm::Type* word_ = builder_.getInt64Ty();
    llvm::FunctionType* handler_type_ =
        llvm::FunctionType::get(builder_.getVoidTy(), std::vector(handler_parameters, word_), false);
    llvm::MDNode* likely_ = llvm::MDBuilder(module_.getContext()).createLikelyBranchWeights();
    llvm::MDNode* unlikely_ = llvm::MDBuilder(module_.getContext()).createUnlikelyBranchWeights();
    llvm::GlobalVariable* symbols_ = new_table(UINT16_MAX);  // a stand-in, until their number is known
    llvm::Function* function_ = nullptr;
    std::vector<llvm::Value*> values_{llvm::UndefValue::get(word_)};
    std::vector<llvm::BasicBlock*> blocks_{nullptr};
    size_t entry_count_ = 0;
};

}  // namespace

size_t replay(std::string_view program, llvm::Module& module) { return Replay(program, module).run(); }

}  // namespace purlin::vm::jit
