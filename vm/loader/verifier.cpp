#include "vm/loader/verifier.hpp"

#include <optional>
#include "vm/loader/byte_reader.hpp"

namespace purlin::vm {
namespace {

constexpr int32_t no_frame = -1;
constexpr int32_t unreached = -2;
/// Paths with different frames may meet, but only on the way to raising an exception.
constexpr int32_t undecided = -3;

struct State {
    int32_t frame = unreached;
    uint64_t set_registers = 0;  // of the first 64 X registers; the rest are not tracked
    int32_t least_slots = 0;     // in the frame, on any path
};

constexpr uint64_t first_registers(size_t count) {
    return count >= 64 ? ~uint64_t{0} : (uint64_t{1} << count) - 1;
}
constexpr uint64_t bit_of(Operand operand) {
    return operand.is(Operand::Kind::x) && operand.index() < 64 ? uint64_t{1} << operand.index() : 0;
}

std::optional<Catcher> catcher_set_by(const Instruction& in) {
    const bool sets_one =
        in.op == Op::move && in.a.is(Operand::Kind::constant) && in.constant(in.a).has_byte(tag::catcher);
    return sets_one ? std::optional(Catcher::from_word(in.constant(in.a))) : std::nullopt;
}

/// Whether `in` jumps on from something that may always raise.
bool follows_possible_failure(const Instruction& in) {
    if (in.op != Op::jump) return false;
    const Instruction& previous = (&in)[-1];
    return previous.op == Op::resume ||
           (traits(previous.op).has(effect::raises | effect::is_native) && !previous.has_label());
}

class Verifier {
public:
    Verifier(const Body& body, uint32_t arity, DeadJumps dead_jumps)
        : body_(body),
          arity_(arity),
          states_(body.instructions.size()),
          is_doubted_(body.instructions.size()) {
        if (dead_jumps == DeadJumps::refuse) return;
        for (const Instruction& in : body.instructions)
            is_doubted_[body.index_of(&in)] = follows_possible_failure(in);
    }

    void run() {
        reach(body_.entry, {no_frame, first_registers(arity_)});
        settle();
        while (!doubtful_jumps_.empty()) {
            const Instruction* jump = doubtful_jumps_.back();
            doubtful_jumps_.pop_back();
            try_jump(const_cast<Instruction&>(*jump));
        }
    }

private:
    /// Follows a doubtful jump. If that leads to nonsense, the jump is dead, and is made to raise.
    void try_jump(Instruction& jump) {
        if (!is_doubted_[body_.index_of(&jump)]) return;
        is_doubted_[body_.index_of(&jump)] = false;
        const size_t doubts = doubtful_jumps_.size();
        is_trying_ = true;
        changes_.clear();
        try {
            pending_.push_back(&jump);
            settle();
        } catch (const BadBeam&) {
            for (; !changes_.empty(); changes_.pop_back()) *changes_.back().first = changes_.back().second;
            pending_.clear();
            doubtful_jumps_.resize(doubts);
            jump.op = Op::fail;
            jump.jump = 0;
            jump.small_operand = static_cast<uint8_t>(Failure::damaged_code);
        }
    }

    void settle() {
        while (!pending_.empty()) {
            const Instruction& instruction = *pending_.back();
            pending_.pop_back();
            if (is_doubted_[body_.index_of(&instruction)]) {
                doubtful_jumps_.push_back(&instruction);
                continue;
            }
            const State before = states_[body_.index_of(&instruction)];
            const State after = step(instruction, before);
            instruction.for_each_successor([&](const Instruction* next) {
                // A test writes nothing when it fails.
                State there = next == &instruction + 1 ? after : before;
                if (traits(instruction.op).has(effect::waits)) there.set_registers = 0;
                reach(next, there);
            });
        }
    }

    void reach(const Instruction* instruction, State state) {
        State& known = states_[body_.index_of(instruction)];
        if (known.frame != unreached)
            state = {known.frame == state.frame ? state.frame : undecided,
                     known.set_registers & state.set_registers,
                     std::min(known.least_slots, state.least_slots)};
        if (state.frame == known.frame && state.set_registers == known.set_registers &&
            state.least_slots == known.least_slots)
            return;
        if (is_trying_) changes_.emplace_back(&known, known);
        known = state;
        pending_.push_back(instruction);
    }

    static void require(bool holds, const char* otherwise) {
        if (!holds) damaged(otherwise);
    }

    State step(const Instruction& in, State state) {
        const auto check_slot = [&](Operand operand) {
            require(
                !operand.is(Operand::Kind::y) || static_cast<int32_t>(operand.index()) < state.least_slots,
                "a Y register is outside its frame");
        };
        uint64_t needed = first_registers(in.implicit_sources(arity_));
        in.for_each_source([&](Operand operand) {
            check_slot(operand);
            needed |= bit_of(operand);
        });

        require((needed & ~state.set_registers) == 0, "an X register is read before it is set");
        in.for_each_destination([&](Operand operand) {
            check_slot(operand);
            state.set_registers |= bit_of(operand);
        });

        const OpTraits& op = traits(in.op);
        if (const std::optional<Catcher> catcher = catcher_set_by(in)) {
            reach(catcher->handler,
                  {state.frame, first_registers(catcher->is_old_style ? 1 : 3), state.least_slots});
        } else if (op.has(effect::pushes_frame)) {
            require(state.frame == no_frame, "a frame is allocated twice");
            state.least_slots = state.frame = static_cast<int32_t>(in.a.index());
        } else if (op.has(effect::pops_frame)) {
            const auto slots = static_cast<int32_t>(in.a.index());
            require(in.n() == 1 ? slots <= state.frame : slots == state.frame,
                    "a frame is popped with the wrong size");
            state.frame = in.n() == 1 ? state.frame - slots : no_frame;
            state.least_slots = state.frame;
        } else if (op.has(effect::leaves)) {
            require(state.frame == no_frame, "a function ends without popping its frame");
        } else if (op.has(effect::calls)) {
            require(op.has(effect::is_native) || state.frame >= 0, "a call is made without a frame");
            state.set_registers = 1;
        }
        return state;
    }

    const Body& body_;
    uint32_t arity_;
    std::vector<State> states_;
    std::vector<const Instruction*> pending_;
    std::vector<bool> is_doubted_;
    std::vector<const Instruction*> doubtful_jumps_;
    bool is_trying_ = false;
    std::vector<std::pair<State*, State>> changes_;  // what undoes the current try
};

}  // namespace

void verify(const Body& body, uint32_t arity, DeadJumps dead_jumps) {
    Verifier(body, arity, dead_jumps).run();
}

}  // namespace purlin::vm
