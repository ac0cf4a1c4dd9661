#pragma once

#include <bitset>

#include "vm/codegen/unit.hpp"

namespace purlin::vm::jit {

using RegisterSet = std::bitset<tracked_registers>;

/// Where an X register is tracked; `tracked_registers` if it is not.
constexpr size_t slot_of(Operand x) {
    constexpr size_t half = tracked_registers / 2;
    if (x.index() < bytecode_registers) return x.index() < half ? x.index() : tracked_registers;
    return std::min<size_t>(x.index() - bytecode_registers + half, tracked_registers);
}

/// The shape of one function, and which parts of it have run.
class Flow {
public:
    explicit Flow(const Function& function);

    /// The X registers that are read, from `instruction` on, before they are set.
    const RegisterSet& live_at(const Instruction* instruction) const {
        return live_[body_.index_of(instruction)];
    }
    /// A place in an order in which only loops lead backwards.
    uint32_t rank_of(const Instruction* instruction) const { return ranks_[body_.index_of(instruction)]; }

    bool fits_registers = true;
    // Of the instructions that have run:
    std::vector<const Instruction*> calls;
    size_t size = 0;
    bool loops = false;
    bool receives = false;

private:
    std::vector<const Instruction*> post_order();
    void find_live_registers(const Function& function, std::span<const Instruction* const> order);
    void survey(const Function& function);

    const Body& body_;
    std::vector<RegisterSet> live_;
    std::vector<uint32_t> ranks_;
};

inline bool has_run(const Instruction& instruction) { return (instruction.seen() & seen::visited) != 0; }

}  // namespace purlin::vm::jit
