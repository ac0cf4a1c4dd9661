#include "vm/jit/region.hpp"

#include <algorithm>

namespace purlin::vm::jit {
namespace {

enum Parameter : uint8_t {
    self_parameter,
    stack_parameter,
    heap_parameter,
    reductions_parameter,
    at_parameter,
    first_argument
};

}  // namespace

void Region::build(const Instruction* start) {
    const Emitter::HandlerArguments parameters = emit_.begin_entry(entry_);
    self_ = parameters[self_parameter];
    stack_base_ = parameters[stack_parameter];
    state_ = {.heap_top = parameters[heap_parameter], .reductions = parameters[reductions_parameter]};
    Activation root{.function = unit_.root(), .flow = unit_.flow_of(unit_.root())};
    active_ = &root;
    const size_t arguments = !start ? root.function.mfa.arity : start->op == Op::resume ? 1 : 0;
    for (size_t i = 0; i < arguments; ++i)
        state_.x[i] = {i < register_arguments ? parameters[first_argument + i]
                                              : load(registers(), static_cast<int64_t>(i) * offset::word)};
    if (start) {
        in_ = start;
        root.rank = root.flow.rank_of(start);
        lower();
    } else {
        enter_function();
    }
    walk();
    join_exits();
    active_ = nullptr;
}

/// A tail call takes LLVM long to lower, so all exits share one.
void Region::join_exits() {
    if (exits_.empty()) return;
    const Block meeting = emit_.new_block();
    for (const auto& [block, arguments] : exits_) {
        emit_.move_to(block);
        emit_.jump(meeting);
    }
    emit_.move_to(meeting);
    Emitter::HandlerArguments joined{self_};
    for (size_t i = stack_parameter; i < joined.size(); ++i) {
        std::vector<Emitter::Incoming> incoming;
        for (const auto& [block, arguments] : exits_)
            incoming.push_back({arguments[i] ? arguments[i] : emit_.undefined(), block});
        joined[i] = emit_.phi(incoming);
    }
    joined[at_parameter] = unit_.exit_sites() + joined[at_parameter];
    joined[stack_parameter] = stack_base_ + joined[stack_parameter];
    emit_.tail_call(unit_.host(HostCall::leave_compiled_code), joined);
}

void Region::walk() {
    Activation& activation = *active_;
    while (!activation.pending.empty()) {
        auto node = activation.pending.extract(activation.pending.begin());
        activation.rank = node.key();
        in_ = node.mapped().first;
        merge(node.mapped().second, activation.flow.live_at(in_));
        lower();
    }
}

void Region::lower() {
    guard_exits_.clear();
    assume_facts();
    switch (in_->op) {
        case Op::move: give(read(in_->a)); break;
        case Op::swap: {
            const Value one = read_boxed(in_->a);
            write(in_->a, read_boxed(in_->c));
            give(one);
            break;
        }
        case Op::kill:
        case Op::allocate:
        case Op::deallocate: lower_frame(); break;
        case Op::get_list:
        case Op::get_field: lower_get_field(); break;
        case Op::set_field: lower_set_field(); break;
        case Op::put_list:
        case Op::put_object: lower_construction(); break;
        case Op::update_tuple: lower_update(); break;
        case Op::is_type: lower_type_test(); break;
        case Op::has_header:
        case Op::is_tagged_tuple: lower_header_test(); break;
        case Op::select_value:
        case Op::select_header: lower_select(); break;
        case Op::jump: go_to(in_->target()); break;
        case Op::call:
        case Op::tail_call:
        case Op::call_export:
        case Op::tail_call_export:
        case Op::apply:
        case Op::tail_apply: lower_call(); break;
        case Op::call_fun:
        case Op::tail_call_fun: lower_fun_call(); break;
        case Op::call_native: lower_native_call(); break;
        case Op::resume: next(); break;
        case Op::return_: lower_return(); break;
        case Op::peek_message: lower_peek(); break;
        case Op::boolean_and:
        case Op::boolean_or:
        case Op::boolean_not: lower_boolean(); break;
        case Op::element: lower_element(); break;
        case Op::set_element: lower_set_element(); break;
        case Op::head:
        case Op::tail:
        case Op::tuple_size:
        case Op::self:
        case Op::has_arity: lower_accessor(); break;
        case Op::byte_size:
        case Op::bit_size: lower_bitstring_size(); break;
        case Op::map_get: lower_map_get(); break;
        case Op::map_put: lower_map_put(); break;
        case Op::start_match: lower_start_match(); break;
        case Op::match_integer:
        case Op::match_literal:
        case Op::match_skip:
        case Op::match_size:
        case Op::match_ensure:
        case Op::get_position:
        case Op::set_position: lower_match(); break;
        case Op::match_utf8: lower_match_utf8(); break;
        case Op::match_segment: lower_match_segment(); break;
        case Op::match_tail: lower_match_tail(); break;
        case Op::build_binary: lower_build_binary(); break;
        case Op::is_less:
        case Op::is_not_less:
        case Op::is_equal:
        case Op::is_not_equal:
        case Op::is_exact:
        case Op::is_not_exact: lower_comparison(); break;
        case Op::add:
        case Op::subtract:
        case Op::multiply:
        case Op::divide:
        case Op::int_divide:
        case Op::remainder:
        case Op::bit_and:
        case Op::bit_or:
        case Op::bit_xor:
        case Op::shift_left:
        case Op::shift_right:
        case Op::bit_not:
        case Op::negate:
        case Op::abs:
        case Op::to_float:
        case Op::square_root: lower_arithmetic(); break;
        case Op::bif: lower_bif(); break;
        case Op::function_start:
        case Op::fail:
        case Op::wait:
        case Op::wait_timeout: leave(in_, nullptr); break;
    }
}

void Region::go_to(const Instruction* target) {
    const uint32_t rank = active_->flow.rank_of(target);
    if (target->op == Op::peek_message && &active_->function == &unit_.root()) {
        fill_unwritten();
        emit_.tail_call_entry(unit_.entry_at(target), handler_arguments({}));
        return;
    }
    if (target->op == Op::fail || target->op == Op::peek_message || rank <= active_->rank) {
        leave(target, nullptr);
        return;
    }
    auto& [instruction, edges] = active_->pending[rank];
    instruction = target;
    if (edges.empty() || edges.front().state.top == state_.top)
        edges.push_back({emit_.block(), std::move(state_)});
    else
        leave(target, nullptr);  // frames differ only on the way to an error
}

void Region::branch_to(const Instruction* target) {
    if (has_run(*target) || target->op == Op::fail)
        go_to(target);
    else
        leave(target, target);
}

Value Region::merge_values(std::vector<Edge>& edges, FunctionRef<Value&(State&)> find) {
    Value merged = find(edges.front().state);
    const auto unify = [&](Expr Value::* part) {
        std::vector<Emitter::Incoming> incoming;
        for (Edge& edge : edges) incoming.push_back({find(edge.state).*part, edge.block});
        if (!std::ranges::all_of(incoming, [](const auto& one) { return static_cast<bool>(one.value); }))
            merged.*part = {};
        else if (!std::ranges::all_of(incoming, [&](const auto& one) { return one.value.is(merged.*part); }))
            merged.*part = emit_.phi(incoming);
    };
    for (Expr Value::* part :
         {&Value::word, &Value::real, &Value::match_base, &Value::match_end, &Value::match_position})
        unify(part);
    for (Edge& edge : edges) {
        const Value& other = find(edge.state);
        merged.types |= other.types;
        if (other.header != merged.header) merged.header = 0;
        if (other.constant != merged.constant) merged.constant = Term::none();
        if (other.fields != merged.fields) merged.fields.reset();
        if (other.fun_entry != merged.fun_entry) merged.fun_entry = nullptr;
    }
    return merged;
}

/// Goes on where the edges meet, just before the current instruction.
void Region::merge(std::vector<Edge>& edges, const RegisterSet& live) {
    for (Edge& edge : edges)
        std::erase_if(edge.state.x, [&](const auto& entry) { return !live[entry.first]; });
    if (edges.size() == 1) {
        emit_.move_to(edges.front().block);
        state_ = std::move(edges.front().state);
        return;
    }
    const auto in_all = [&](auto test) {
        return std::ranges::all_of(edges, [&](const Edge& edge) { return test(edge.state); });
    };
    std::vector<size_t> shared;
    std::vector<size_t> to_box;
    for (const auto& [slot, value] : edges.front().state.x) {
        if (!in_all([slot](const State& state) { return state.x.contains(slot); })) continue;
        shared.push_back(slot);
        if (!in_all([slot](const State& state) { return static_cast<bool>(state.x.at(slot).real); }))
            to_box.push_back(slot);
    }
    const Block meeting = emit_.new_block();
    for (Edge& edge : edges) {
        emit_.move_to(edge.block);
        state_ = std::move(edge.state);
        guard_exits_.clear();
        for (const size_t slot : to_box) boxed(state_.x[slot]);
        edge = {emit_.block(), std::move(state_)};
        emit_.jump(meeting);
    }
    emit_.move_to(meeting);

    state_ = {.room = SIZE_MAX, .top = edges.front().state.top, .lowest_checked = INT32_MIN};
    std::vector<Emitter::Incoming> heap_tops, reductions;
    for (const Edge& edge : edges) {
        heap_tops.push_back({edge.state.heap_top, edge.block});
        reductions.push_back({edge.state.reductions, edge.block});
        state_.room = std::min(state_.room, edge.state.room);
        state_.lowest_checked = std::max(state_.lowest_checked, edge.state.lowest_checked);
        state_.unwritten.insert(edge.state.unwritten.begin(), edge.state.unwritten.end());
    }
    state_.heap_top = emit_.phi(heap_tops);
    state_.reductions = emit_.phi(reductions);
    for (const size_t slot : shared)
        state_.x[slot] = merge_values(edges, [slot](State& state) -> Value& { return state.x[slot]; });
    for (const auto& [place, value] : edges.front().state.stack) {
        if (in_all([place](const State& state) { return state.stack.contains(place); }))
            state_.stack[place] =
                merge_values(edges, [place](State& state) -> Value& { return state.stack[place]; });
    }
}

Emitter::HandlerArguments Region::handler_arguments(Expr at) {
    return {self_, stack_top(), state_.heap_top, state_.reductions, at};
}

void Region::pass_register(Emitter::HandlerArguments& arguments, size_t slot, Expr word) {
    if (slot < register_arguments)
        arguments[first_argument + slot] = word;
    else
        store(registers(), static_cast<int64_t>(register_of_slot(slot)) * offset::word, word);
}

/// With no `resume_at`, the process comes to rest at the entry of the current function.
void Region::leave(const Instruction* resume_at, const Instruction* blame) {
    fill_unwritten();
    Emitter::HandlerArguments arguments{self_,
                                        emit_.word(static_cast<uint64_t>(int64_t{state_.top} * offset::word)),
                                        state_.heap_top, state_.reductions};
    RegisterSet unboxed;
    for (const auto& [slot, value] : state_.x) {
        if (resume_at ? !active_->flow.live_at(resume_at)[slot] : slot >= active_->function.mfa.arity)
            continue;
        unboxed[slot] = !value.word;
        pass_register(arguments, slot, value.word ? value.word : apply(Unary::to_bits, value.real));
    }
    arguments[at_parameter] = unit_.add_exit(active_->function, resume_at, blame, unboxed);
    exits_.emplace_back(emit_.block(), arguments);
}

void Region::unless(Expr condition, Odds odds, FunctionRef<void()> action) {
    if (condition.known() == 1) return;
    const Block holds = emit_.new_block();
    const Block fails = emit_.new_block();
    emit_.branch(condition, holds, fails, odds);
    emit_.move_to(fails);
    State kept = state_;
    action();
    state_ = std::move(kept);
    emit_.move_to(holds);
}

void Region::guard(Expr condition, const Instruction* blame) {
    if (condition.known() == 1) return;
    if (const auto shared = guard_exits_.find(blame); shared != guard_exits_.end()) {
        const Block holds = emit_.new_block();
        emit_.branch(condition, holds, shared->second, Odds::likely);
        emit_.move_to(holds);
        return;
    }
    unless(condition, Odds::likely, [&] {
        guard_exits_[blame] = emit_.block();
        leave(in_, blame);
    });
}

void Region::fail() {
    if (in_->has_label())
        branch_to(in_->target());
    else
        leave(in_, nullptr);
}

void Region::require(Expr condition) {
    const bool has_failed = in_->has_label() && has_run(*in_->target()) && in_->target()->op != Op::fail;
    const Odds once_failed = has_run(in_[1]) ? Odds::even : Odds::unlikely;
    unless(condition, has_failed ? once_failed : Odds::likely, [&] { fail(); });
}

}  // namespace purlin::vm::jit
