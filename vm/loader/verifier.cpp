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

class Verifier {
public:
    Verifier(const Body& body, bool doubts_every_call)
        : body_(body),
          doubts_every_call_(doubts_every_call),
          states_(body.instructions.size()),
          is_labelled_(body.instructions.size()) {
        for (const Instruction& in : body.instructions) {
            in.for_each_successor([&](const Instruction* next) {
                if (next != &in + 1) is_labelled_[body.index_of(next)] = true;
            });
            if (const std::optional<Catcher> catcher = catcher_set_by(in))
                is_labelled_[body.index_of(catcher->handler)] = true;
        }
    }

    void run(uint32_t arity) {
        reach(body_.entry, {no_frame, first_registers(arity)});
        settle();
        // Where the compiler knows that a call never returns, it lets unrelated code follow.
        while (!doubtful_returns_.empty()) {
            const auto [resume, state] = doubtful_returns_.back();
            doubtful_returns_.pop_back();
            std::vector<State> before = states_;
            const size_t doubts = doubtful_returns_.size();
            try {
                reach(resume, state);
                if (resume->op == Op::jump) pending_.push_back(resume);
                settle(resume);
            } catch (const BadBeam&) {
                states_ = std::move(before);
                pending_.clear();
                doubtful_returns_.resize(doubts);
                const_cast<Instruction*>(resume)->op = Op::fail;
                const_cast<Instruction*>(resume)->jump = 0;
                resume->small_operand = static_cast<uint8_t>(Failure::damaged_code);
            }
        }
    }

private:
    /// Whether `in` only steps from something that may always raise to the label that follows it.
    bool jumps_after_failure(const Instruction& in) const {
        if (in.op != Op::jump || in.target() != &in + 1 || &in == body_.entry) return false;
        const Instruction& previous = (&in)[-1];
        return is_bif(previous.op) && !previous.has_label();
    }

    bool may_not_return(const Instruction& in) const {
        if (!is_call(in.op) || is_tail_call(in.op)) return false;
        return doubts_every_call_ || (in.op != Op::call_native && is_labelled_[body_.index_of(&in) + 2]);
    }

    void settle(const Instruction* trusted = nullptr) {
        while (!pending_.empty()) {
            const Instruction& instruction = *pending_.back();
            pending_.pop_back();
            const State before = states_[body_.index_of(&instruction)];
            const State after = step(instruction, before);
            if (may_not_return(instruction)) {
                doubtful_returns_.emplace_back(&instruction + 1, after);
                continue;
            }
            if (jumps_after_failure(instruction) && &instruction != trusted) {
                doubtful_returns_.emplace_back(&instruction, before);
                continue;
            }
            instruction.for_each_successor([&](const Instruction* next) {
                // A test writes nothing when it fails.
                reach(next, next == &instruction + 1 || instruction.op == Op::wait ? after : before);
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
        uint64_t needed = 0;
        in.for_each_source([&](Operand operand) {
            check_slot(operand);
            needed |= bit_of(operand);
        });
        if (is_call(in.op))
            needed |= first_registers(in.n() + (in.op == Op::apply || in.op == Op::tail_apply ? 2 : 0));
        if (in.op == Op::return_) needed |= 1;
        require((needed & ~state.set_registers) == 0, "an X register is read before it is set");
        in.for_each_destination([&](Operand operand) {
            check_slot(operand);
            state.set_registers |= bit_of(operand);
        });

        if (const std::optional<Catcher> catcher = catcher_set_by(in)) {
            reach(catcher->handler,
                  {state.frame, first_registers(catcher->is_old_style ? 1 : 3), state.least_slots});
        } else if (in.op == Op::allocate) {
            require(state.frame == no_frame, "a frame is allocated twice");
            state.least_slots = state.frame = static_cast<int32_t>(in.a.index());
        } else if (in.op == Op::deallocate) {
            const auto slots = static_cast<int32_t>(in.a.index());
            require(in.n() == 1 ? slots <= state.frame : slots == state.frame,
                    "a frame is popped with the wrong size");
            state.frame = in.n() == 1 ? state.frame - slots : no_frame;
            state.least_slots = state.frame;
        } else if (is_tail_call(in.op) || in.op == Op::return_) {
            require(state.frame == no_frame, "a function ends without popping its frame");
        } else if (is_call(in.op)) {
            require(in.op == Op::call_native || state.frame >= 0, "a call is made without a frame");
            state.set_registers = 1;
        }
        return state;
    }

    const Body& body_;
    bool doubts_every_call_;
    std::vector<State> states_;
    std::vector<bool> is_labelled_;
    std::vector<const Instruction*> pending_;
    std::vector<std::pair<const Instruction*, State>> doubtful_returns_;
};

}  // namespace

void verify(const Body& body, uint32_t arity, bool doubts_every_call) {
    Verifier(body, doubts_every_call).run(arity);
}

}  // namespace purlin::vm
