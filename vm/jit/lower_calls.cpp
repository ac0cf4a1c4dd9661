// Entering functions, loops, inlining, calls and returns.

#include <algorithm>

#include "vm/jit/region.hpp"

namespace purlin::vm::jit {
namespace {

/// Feedback about a function as a whole is kept at its first instruction, which never runs.
const Instruction* start_of(const Function& function) { return function.body()->instructions.data(); }

bool calls_itself(const Instruction* call, const Function& function) {
    return call->op == Op::call && call->address<Function>(call->a) == &function;
}

}  // namespace

void Region::box_arguments(size_t count) {
    for (size_t i = 0; i < count; ++i) state_.x[i] = read_boxed(Operand::x(i));
}

/// An argument in the form in which it goes round the loop.
Value Region::loop_argument(size_t index, Types assumed) {
    Value value = read(Operand::x(index));
    const Instruction* blame = start_of(active_->function);
    if (assumed == type::float_) return {.types = assumed, .real = unboxed(value, blame)};
    if (assumed == type::small) guard_small(value, blame);
    return {boxed(value).word, assumed};
}

void Region::enter_function() {
    const Function& function = active_->function;
    in_ = function.body()->entry;
    guard_exits_.clear();
    if (active_->flow.loops) {
        const auto assumed = unit_.assumed_loop_types.find(&function);
        const bool speculates =
            assumed != unit_.assumed_loop_types.end() && (start_of(function)->seen() & seen::miss) == 0;
        Loop loop;
        // A fun that was made here is taken to stay the same, as in lists:foldl/3, and can then be inlined.
        for (size_t i = 0; i < function.mfa.arity; ++i) {
            const Value argument = read(Operand::x(i));
            loop.arguments.push_back(argument.fun_entry
                                         ? argument
                                         : loop_argument(i, speculates ? assumed->second[i] : type::any));
        }
        const Block before = emit_.block();
        emit_.jump(loop.header = emit_.new_block());
        emit_.move_to(loop.header);
        const auto vary = [&](Expr& value) {
            value = emit_.phi(std::array{Emitter::Incoming{value, before}});
        };
        vary(state_.heap_top);
        vary(state_.reductions);
        for (size_t i = 0; i < loop.arguments.size(); ++i) {
            if (!loop.arguments[i].fun_entry)
                vary(loop.arguments[i].real ? loop.arguments[i].real : loop.arguments[i].word);
            state_.x[i] = loop.arguments[i];
        }
        loop.heap_top = state_.heap_top;
        loop.reductions = state_.reductions;
        active_->loop = std::move(loop);
        state_.room = 0;
        state_.forget_match_positions();
    }
    // Other inlined calls are counted, but cannot go on for long without a test.
    if (active_->flow.loops || !active_->caller)
        unless(state_.reductions >= 1, Odds::likely, [&] { leave(nullptr, nullptr); });
    state_.reductions = state_.reductions - 1;
    go_to(in_);
}

bool Region::keeps_funs_of(const Loop& loop) {
    for (size_t i = 0; i < loop.arguments.size(); ++i) {
        if (loop.arguments[i].fun_entry && !loop.arguments[i].is_same(read(Operand::x(i)))) return false;
    }
    return true;
}

void Region::go_round_again(const Loop& loop) {
    std::vector<Types>& found = unit_.found_loop_types[&active_->function];
    found.resize(loop.arguments.size());
    std::vector<Value> arguments;
    for (size_t i = 0; i < found.size(); ++i) found[i] |= read(Operand::x(i)).types;
    for (size_t i = 0; i < found.size(); ++i) arguments.push_back(loop_argument(i, loop.arguments[i].types));
    const Block from = emit_.block();
    for (size_t i = 0; i < arguments.size(); ++i) {
        const Value& variable = loop.arguments[i];
        if (variable.fun_entry) continue;
        Emitter::extend_phi(variable.real ? variable.real : variable.word,
                            {variable.real ? arguments[i].real : arguments[i].word, from});
    }
    Emitter::extend_phi(loop.heap_top, {state_.heap_top, from});
    Emitter::extend_phi(loop.reductions, {state_.reductions, from});
    emit_.jump(loop.header);
}

bool Region::should_inline(const Callee* callee) {
    constexpr size_t max_leaf_size = 64;
    constexpr size_t max_size = 32;
    constexpr size_t max_depth = 4;
    if (!callee || callee->type != Code::Type::function) return false;
    const auto& function = static_cast<const Function&>(*callee);
    if (!function.body() || !has_run(*function.body()->entry) || function.replacement ||
        function.module->loads_nifs || function.module->is_purged)
        return false;
    size_t depth = 0;
    size_t recursions = 0;
    for (const Activation* activation = active_; activation; activation = activation->caller) {
        ++depth;
        recursions += &activation->function == &function ? 1 : 0;
    }
    const Flow& flow = unit_.flow_of(function);
    const bool is_leaf = std::ranges::all_of(flow.calls, [&](const Instruction* call) {
        return call->op == Op::call_native || (call->op == Op::tail_call && flow.loops);
    });
    // One level of recursion is worth it only where a base case can end without any call.
    const size_t most_recursions =
        !is_tail_call(in_->op) &&
                std::ranges::count_if(
                    flow.calls, [&](const Instruction* call) { return calls_itself(call, function); }) > 1
            ? 1
            : 0;
    return flow.fits_registers && !flow.receives && depth <= max_depth && recursions <= most_recursions &&
           flow.size <= std::min(is_leaf ? max_leaf_size : max_size, unit_.inlining_budget);
}

void Region::push_return_address() {
    if (is_tail_call(in_->op)) return;
    fill_unwritten();
    store_stack(--state_.top, address_of(in_ + 1) + tag::continuation);
}

/// The frames are pushed as if for a real call, so that stack traces and exits need to know nothing of it.
void Region::inline_call(const Function& callee) {
    const Instruction* call = in_;
    Activation& caller = *active_;
    std::vector<Edge> returns;
    Activation activation{.function = callee,
                          .flow = unit_.flow_of(callee),
                          .caller = &caller,
                          .returns = is_tail_call(call->op) ? caller.returns : &returns};
    unit_.inlining_budget -= activation.flow.size;
    const size_t real_calls_before = real_calls_;
    push_return_address();
    active_ = &activation;
    enter_function();
    walk();
    active_ = &caller;

    const bool makes_calls = real_calls_ != real_calls_before;
    if (makes_calls || activation.flow.loops) unit_.note_also_hot(callee);
    if (is_tail_call(call->op)) return;
    if (makes_calls && &caller.function == &unit_.root()) unit_.entry_at(call + 1);
    for (Edge& edge : returns) {
        emit_.move_to(edge.block);
        state_ = std::move(edge.state);
        go_to(call + 1);
    }
}

/// Jumps to a Callee, or to the root if that is null. Any further arguments are already in memory.
void Region::finish_call(Expr callee, size_t arity) {
    ++real_calls_;
    if (!is_tail_call(in_->op) && &active_->function == &unit_.root()) unit_.entry_at(in_ + 1);
    push_return_address();
    Emitter::HandlerArguments arguments = handler_arguments(callee);
    for (size_t i = 0; i < arity; ++i) pass_register(arguments, i, state_.x[i].word);
    if (callee)
        emit_.tail_call(load_acquire(callee), arguments);
    else
        emit_.tail_call_entry(0, arguments);
}

void Region::lower_call() {
    unit_.lowered_calls.insert(in_);
    const size_t arity = in_->n();
    if (in_->op == Op::apply || in_->op == Op::tail_apply) {
        box_arguments(arity + 2);
        const Expr callee =
            emit_
                .call(unit_.host(HostCall::find_callee),
                      {self_, state_.x[arity].word, state_.x[arity + 1].word, emit_.word(arity)})
                .first;
        guard(differ(callee, 0), nullptr);
        finish_call(callee, arity);
    } else if (in_->op == Op::call || in_->op == Op::tail_call) {
        const Function& callee = *in_->address<Function>(in_->a);
        if (const std::optional<Loop>& loop = active_->loop;
            loop && in_->op == Op::tail_call && &callee == &active_->function && keeps_funs_of(*loop)) {
            go_round_again(*loop);
        } else if (should_inline(&callee)) {
            inline_call(callee);
        } else {
            box_arguments(arity);
            finish_call(&callee == &unit_.root() ? Expr() : pool_word(in_->a), arity);
        }
    } else if (const Callee* callee = in_->address<Export>(in_->a)->target();
               !has_missed() && should_inline(callee)) {
        // Loading a new version of the module changes the link, and so undoes this.
        const auto& function = static_cast<const Function&>(*callee);
        guard(equal(load_relaxed(pool_word(in_->a), offset::export_target),
                    unit_.symbol(Symbol::Kind::function, function)));
        inline_call(function);
    } else {
        box_arguments(arity);
        finish_call(load_acquire(pool_word(in_->a), offset::export_target), arity);
    }
}

void Region::lower_fun_call() {
    unit_.lowered_calls.insert(in_);
    const size_t arity = in_->n();
    const Value fun = read_boxed(in_->a);
    guard(has_type(fun, type::fun), nullptr);
    const Expr entry = load(fun.word, offset::field(0));

    const Word profile = in_->call_profile().load(std::memory_order_relaxed);
    const FunEntry* expected = fun.fun_entry ? fun.fun_entry
                               : profile > Instruction::many_targets
                                   ? reinterpret_cast<const FunEntry*>(profile)
                                   : nullptr;
    if (const Callee* callee = expected ? expected->target.load() : nullptr;
        callee && (fun.fun_entry || !has_missed()) && !expected->is_external && expected->arity == arity &&
        should_inline(callee)) {
        const auto& function = static_cast<const Function&>(*callee);
        guard(equal(load_relaxed(entry, offset::fun_target), unit_.symbol(Symbol::Kind::function, function)));
        guard(equal(load(entry, offset::fun_arity, sizeof(uint32_t)), arity), nullptr);
        for (size_t i = 0; i < expected->captured_count; ++i)
            state_.x[arity + i] = field_of(fun, offset::field(1 + i));
        inline_call(function);
        return;
    }
    box_arguments(arity);
    const Expr target = load_acquire(entry, offset::fun_target);
    const Expr captured = load(entry, offset::fun_captured_count, sizeof(uint32_t));
    // The interpreter takes the rare fun whose captured values do not all fit the argument registers.
    const size_t spare = register_arguments - std::min(arity, register_arguments);
    guard(equal(load(entry, offset::fun_arity, sizeof(uint32_t)), arity) & differ(target, 0) &
              below(captured, spare + 1),
          nullptr);
    for (size_t i = 0; i < spare; ++i) {
        unless(differ(captured, i), Odds::even, [&] { finish_call(target, arity + i); });
        state_.x[arity + i] = {load(fun.word, offset::field(1 + i))};
    }
    finish_call(target, arity + spare);
}

void Region::lower_return() {
    if (active_->returns) {
        ++state_.top;
        active_->returns->push_back({emit_.block(), std::move(state_)});
        return;
    }
    const Expr value = read_boxed(Operand::x(0)).word;
    const Expr address = load(stack_base_, int64_t{state_.top++} * offset::word) - tag::continuation;
    Emitter::HandlerArguments arguments = handler_arguments(address);
    pass_register(arguments, 0, value);
    // A recursion mostly returns to itself, and a branch predicts better than a jump through memory.
    const Function& root = unit_.root();
    constexpr size_t max_guesses = 2;
    std::vector<const Instruction*> guesses;
    std::ranges::copy_if(unit_.flow_of(root).calls, std::back_inserter(guesses),
                         [&](const Instruction* call) { return calls_itself(call, root); });
    if (guesses.size() > max_guesses) guesses.clear();
    for (const Instruction* call : guesses) {
        unless(differ(address, unit_.symbol(Symbol::Kind::instruction, root, call + 1)), Odds::even,
               [&] { emit_.tail_call_entry(unit_.entry_at(call + 1), arguments); });
    }
    emit_.tail_call(load_acquire(address), arguments);
}

}  // namespace purlin::vm::jit
