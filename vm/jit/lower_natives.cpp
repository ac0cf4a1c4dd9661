// Calls of C++ functions.

#include "vm/jit/region.hpp"

namespace purlin::vm::jit {
namespace {

Expr is_ok(const Emitter::Pair& result) {
    return equal(result.second & UINT32_MAX, static_cast<uint32_t>(Status::ok));
}

}  // namespace

Emitter::Pair Region::call_native(Expr arguments) {
    store(self_, offset::heap_top, state_.heap_top);
    store(self_, offset::reductions, state_.reductions);
    const Expr function = unit_.symbol(Symbol::Kind::native_function, active_->function, in_);
    const Emitter::Pair result =
        emit_.call(in_->op == Op::call_native ? load_acquire(function) : function, {self_, arguments});
    state_.heap_top = load(self_, offset::heap_top);
    state_.reductions = load(self_, offset::reductions);
    state_.room = 0;
    state_.forget_match_positions();
    return result;
}

/// The native of an instruction changes nothing when it fails, so the interpreter can call it again to raise.
Expr Region::checked_native_call() {
    std::vector<Expr> words;
    in_->for_each_source([&](Operand operand) { words.push_back(read_boxed(operand).word); });
    const Expr arguments = registers() + first_argument_register * sizeof(Term);
    for (size_t i = 0; i < words.size(); ++i)
        store(arguments, static_cast<int64_t>(i) * offset::word, words[i]);
    const Emitter::Pair result = call_native(arguments);
    require(is_ok(result));
    return result.first;
}

void Region::lower_bif(Types result) {
    if (in_->b.is(Operand::Kind::list) && in_->list(in_->b).size() > argument_registers)
        leave(in_, nullptr);
    else
        give({checked_native_call(), result});
}

void Region::lower_native_call() {
    unit_.lowered_calls.insert(in_);
    if (has_missed()) {  // it has suspended or called on, and so may return through its resume
        ++real_calls_;
        if (&active_->function == &unit_.root() && in_[2].op != Op::fail) unit_.entry_at(in_ + 1);
    }
    box_arguments(in_->n());
    fill_unwritten();
    const Expr x = registers();
    for (size_t i = 0; i < in_->n(); ++i) store(x, static_cast<int64_t>(i) * offset::word, state_.x[i].word);
    store(self_, offset::stack_top, stack_top());
    store(self_, offset::resume_at, address_of(in_));
    state_.reductions = state_.reductions - 1;
    const Emitter::Pair result = call_native(x);
    unless(is_ok(result), Odds::likely, [&] {
        Emitter::HandlerArguments arguments = handler_arguments(address_of(in_));
        pass_register(arguments, 0, result.first);
        pass_register(arguments, 1, result.second);
        emit_.tail_call(unit_.host(HostCall::native_outcome), arguments);
    });
    state_.x = {{0, {result.first}}};
    go_to(in_ + 2);
}

void Region::lower_peek() {
    store(self_, offset::heap_top, state_.heap_top);
    store(self_, offset::reductions, state_.reductions);
    const Expr message = emit_.call(unit_.host(HostCall::peek_message), {self_}).first;
    state_.heap_top = load(self_, offset::heap_top);
    state_.reductions = load(self_, offset::reductions);
    unless(differ(message, Term::none().raw()), Odds::even, [&] { leave(in_->target(), nullptr); });
    give({message});
}

}  // namespace purlin::vm::jit
