#include "vm/loader/decoder.hpp"

#include <algorithm>

#include "vm/code/code_table.hpp"
#include "vm/loader/translation.hpp"
#include "vm/loader/verifier.hpp"
#include "vm/support/unseen_ordering.hpp"

namespace purlin::vm {

using Tag = BeamOperand::Tag;

Translation::Translation(CodeTable& code, Function& function)
    : code_(code),
      function_(function),
      module_(*function.module),
      reader_(module_, function.code_begin, function.code_end),
      out_(function, code.entry_points.first_visit) {}

std::unique_ptr<Body> Translation::run(bool jumps_to_labels) {
    BeamInstruction in;
    while (peek()) {
        std::swap(in, next_);
        take();
        facts_.clear();
        if (jumps_to_labels && in.op == BeamOp::label && in[0].index() != function_.entry_label &&
            out_.previous())
            out_.emit({.op = Op::jump, .label = in[0].index()});
        if (!(translate_data(in) || translate_control(in) || translate_branch(in) || translate_call(in) ||
              translate_bif(in) || translate_map(in) || translate_match(in) || translate_build(in) ||
              translate_record(in))) {
            damaged("an instruction is out of place");
        }
        follows_move_to_x0_ = in.op == BeamOp::move && in[1].is(Tag::x) && in[1].index() == 0;
    }
    return out_.finish(function_.entry_label);
}

const BeamInstruction* Translation::peek() {
    if (!has_next_ && !reader_.at_end()) {
        reader_.read(next_);
        has_next_ = true;
    }
    return has_next_ ? &next_ : nullptr;
}

Fact Translation::fact_of(Operand operand) const {
    if (operand.is(Operand::Kind::constant)) {
        const Term term = out_.value_of(operand);
        const Fact by_range =
            term.is_small() ? fact_of_range(term.small_value(), term.small_value()) : Fact::none;
        return by_range == Fact::none && term.is_word_comparable() ? Fact::word : by_range;
    }
    for (const auto& [typed, fact] : facts_) {
        if (typed == operand) return fact;
    }
    return Fact::none;
}

void Translation::add_facts(Assembler::Draft& draft) const {
    if (OperandFacts::are_kept_by(draft.op))
        draft.n = OperandFacts{fact_of(draft.a), fact_of(draft.b)}.pack();
}

Operand Translation::source(BeamOperand operand) {
    const Term term = term_of(operand);
    if (!term.is_none()) return out_.constant(term);
    if (operand.fact != Fact::none) facts_.emplace_back(destination(operand), operand.fact);
    return destination(operand);
}

Operand Translation::destination(BeamOperand operand) {
    if (operand.is(Tag::x)) return Operand::x(operand.index());
    if (operand.is(Tag::y)) return Operand::y(operand.index());
    // Most floats need no box, so float registers are just more X registers.
    if (operand.is(Tag::float_register)) return Operand::x(first_float_register + operand.index());
    damaged("an operand should be a register");
}

std::vector<Operand> Translation::sources(std::span<const BeamOperand> operands) {
    std::vector<Operand> result;
    result.reserve(operands.size() + 1);
    for (const BeamOperand operand : operands) result.push_back(source(operand));
    return result;
}

Operand Translation::bounded(BeamOperand operand, size_t limit) {
    if (!operand.is(Tag::number) || static_cast<size_t>(operand.value) > limit)
        damaged("a count is out of range");
    return Operand::number(operand.index());
}

uint8_t Translation::arity(BeamOperand operand) {
    return static_cast<uint8_t>(bounded(operand, max_arity).index());
}

void Translation::emit_bif(Op op, const Native& native, Label otherwise, std::span<const Operand> arguments,
                           Operand to) {
    Assembler::Draft draft{.op = op, .c = to, .d = out_.address(&native), .label = otherwise};
    if (arguments.size() > 2) {
        draft.b = out_.list(arguments);
    } else {
        if (!arguments.empty()) draft.a = arguments[0];
        if (arguments.size() == 2) draft.b = arguments[1];
    }
    add_facts(draft);
    out_.emit(draft);
}

static std::unique_ptr<Body> translate_and_verify(CodeTable& code, Function& function) {
    if (function.module->is_purged) throw BadBeam("the code has been purged");
    std::unique_ptr<Body> body = Translation(code, function).run();
    try {
        verify(*body, function.mfa.arity, DeadJumps::refuse);
    } catch (const BadBeam&) {
        // Few functions need the extra jumps, and so they are made only now.
        body = Translation(code, function).run(/*jumps_to_labels=*/true);
        verify(*body, function.mfa.arity, DeadJumps::cut);
    }
    return body;
}

std::unique_ptr<Body> decode_strictly(CodeTable& code, Function& function) {
    try {
        return translate_and_verify(code, function);
    } catch (const BadBeam& error) {
        throw BadBeam(std::string(error.what()) + " in " + std::string(atom_text(function.mfa.name)) + "/" +
                      std::to_string(function.mfa.arity));
    }
}

std::unique_ptr<Body> decode_function(CodeTable& code, Function& function) {
    try {
        return decode_strictly(code, function);
    } catch (const BadBeam& error) {
        Assembler out(function, code.entry_points.first_visit);
        const Assembler::Label entry = out.new_label();
        out.bind(entry);
        const Term cause = intern(error.what());
        out.emit({.op = Op::fail,
                  .a = out.constant(cause.is_none() ? atom::undefined : cause),
                  .n = static_cast<uint8_t>(Failure::damaged_code)});
        return out.finish(entry);
    }
}

void give_body(CodeTable& code, Function& function) {
    const Body* body = decode_function(code, function).release();
    for (const Instruction& instruction : body->instructions) note_published(&instruction);
    function.entry.store(body->entry, std::memory_order_release);
    function.decoded.store(body, std::memory_order_release);
}

const Body& body_of(CodeTable& code, Function& function) {
    if (const Body* body = function.body()) return *body;
    const std::scoped_lock lock(code.modules.bytecode_mutex());
    if (!function.body()) give_body(code, function);
    return *function.body();
}

}  // namespace purlin::vm
