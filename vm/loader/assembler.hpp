#pragma once

#include <unordered_map>

#include "vm/code/module.hpp"

namespace purlin::vm {

/// Collects a function's instructions, labels and constants, and lays them out as a Body.
class Assembler {
public:
    using Label = uint32_t;
    static constexpr Label no_label = 0;

    struct Draft {
        Op op;
        Operand a, b, c, d;
        Label label = no_label;
        uint8_t n = 0;
        uint8_t feedback = 0;
        uint32_t location = 0;
    };
    struct Case {
        Word value;
        Label label;
    };

    /// Each instruction starts with the handler `first_visit`.
    Assembler(Function& function, Handler first_visit);

    void emit(Draft draft);
    /// The last instruction, if nothing can jump between it and the next; it may be changed.
    Draft* previous() { return is_after_label_ ? nullptr : &drafts_.back(); }
    void drop_previous() { drafts_.pop_back(); }
    void set_location(uint32_t location) { location_ = location; }

    /// A label that the bytecode cannot have.
    Label new_label() { return --last_own_label_; }
    void bind(Label label);
    /// Whether `label` is that of the next instruction.
    bool is_here(Label label) const { return labels_.contains(label) && index_of(label) == drafts_.size(); }

    Operand constant(Term term);
    Operand address(const void* pointer);
    Operand list(std::span<const Operand> elements);
    Operand table(std::span<const Case> cases);
    Operand catcher(Label handler, bool is_old_style);
    Term value_of(Operand constant) const { return Term::from_raw(pool_[constant.index()]); }

    /// Throws BadBeam if a label is missing.
    std::unique_ptr<Body> finish(Label entry);

private:
    struct PendingCatcher {
        size_t pool_index;
        Label handler;
        bool is_old_style;
    };

    size_t index_of(Label label) const;
    void place(size_t index, Instruction& instruction, Word* pool) const;

    Handler first_visit_;
    std::vector<Draft> drafts_;
    std::vector<Word> pool_;
    std::vector<PendingCatcher> catchers_;
    std::unordered_map<Label, uint32_t> labels_;
    Label last_own_label_ = UINT32_MAX;
    uint32_t location_ = 0;
    bool is_after_label_ = false;
};

}  // namespace purlin::vm
