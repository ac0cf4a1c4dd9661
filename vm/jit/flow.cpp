#include "vm/jit/flow.hpp"

namespace purlin::vm::jit {
namespace {

RegisterSet first_registers(size_t count) {
    return count == 0 ? RegisterSet()
                      : ~RegisterSet() >> (tracked_registers - std::min(count, tracked_registers));
}

}  // namespace

Flow::Flow(const Function& function)
    : body_(*function.body()), live_(body_.instructions.size()), ranks_(body_.instructions.size()) {
    const std::vector<const Instruction*> order = post_order();
    for (size_t i = 0; i < order.size(); ++i)
        ranks_[body_.index_of(order[i])] = static_cast<uint32_t>(order.size() - i);
    find_live_registers(function, order);
    survey(function);
}

/// Covers exception handlers too, which nothing jumps to.
std::vector<const Instruction*> Flow::post_order() {
    std::vector<const Instruction*> order;
    std::vector<bool> is_found(body_.instructions.size());
    std::vector<std::pair<const Instruction*, bool>> stack;
    for (size_t i = body_.instructions.size(); i-- > 1;) stack.emplace_back(&body_.instructions[i], false);
    stack.emplace_back(body_.entry, false);
    while (!stack.empty()) {
        const auto [instruction, is_finished] = stack.back();
        stack.pop_back();
        if (is_finished) order.push_back(instruction);
        if (is_found[body_.index_of(instruction)]) continue;
        is_found[body_.index_of(instruction)] = true;
        stack.emplace_back(instruction, true);
        instruction->for_each_successor([&](const Instruction* next) { stack.emplace_back(next, false); });
    }
    return order;
}

void Flow::find_live_registers(const Function& function, std::span<const Instruction* const> order) {
    fits_registers = function.mfa.arity <= tracked_registers / 2;
    const auto mark = [&](RegisterSet& set, Operand operand, bool value) {
        if (!operand.is(Operand::Kind::x)) return;
        if (slot_of(operand) == tracked_registers)
            fits_registers = false;
        else
            set[slot_of(operand)] = value;
    };
    for (bool changed = true; std::exchange(changed, false);) {
        for (const Instruction* in : order) {
            RegisterSet live = falls_through(in->op) && !is_call(in->op) ? live_at(in + 1) : RegisterSet();
            in->for_each_destination([&](Operand operand) { mark(live, operand, false); });
            in->for_each_successor([&](const Instruction* next) {
                if (next != in + 1 || !falls_through(in->op) || (in->has_label() && next == in->target()))
                    live |= live_at(next);
            });
            in->for_each_source([&](Operand operand) { mark(live, operand, true); });
            fits_registers =
                fits_registers && in->implicit_sources(function.mfa.arity) <= tracked_registers / 2;
            live |= first_registers(in->implicit_sources(function.mfa.arity));
            changed = std::exchange(live_[body_.index_of(in)], live) != live || changed;
        }
    }
}

/// Only the targets of branches are sure to be marked as visited; the rest follows from them.
void Flow::survey(const Function& function) {
    bool follows = false;
    for (const Instruction& in : body_.instructions) {
        const bool runs = follows || has_run(in);
        follows = runs && falls_through(in.op) && !in.has_label();
        if (!runs) continue;
        size += traits(in.op).weight;
        if (is_call(in.op)) calls.push_back(&in);
        loops = loops || (in.op == Op::tail_call && in.address<Function>(in.a) == &function);
        receives = receives || in.op == Op::peek_message;
    }
}

}  // namespace purlin::vm::jit
