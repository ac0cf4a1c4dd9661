#pragma once

#include "vm/loader/assembler.hpp"
#include "vm/loader/beam_reader.hpp"
#include "vm/process/native.hpp"
#include "vm/semantics/bit_fields.hpp"
#include "vm/term/record.hpp"

namespace purlin::vm {

struct CodeTable;

/// The translation of one function. Each family of instructions has its own file, translate_*.cpp.
class Translation {
public:
    Translation(CodeTable& code, Function& function);
    /// With `jumps_to_labels`, code never falls into a label, which gives the verifier a place to cut it off.
    std::unique_ptr<Body> run(bool jumps_to_labels = false);

private:
    using Label = Assembler::Label;
    using Operands = std::initializer_list<Operand>;

    // Each is false for an instruction of another family.
    bool translate_data(const BeamInstruction& in);
    bool translate_branch(const BeamInstruction& in);
    bool translate_call(const BeamInstruction& in);
    bool translate_control(const BeamInstruction& in);
    bool translate_bif(const BeamInstruction& in);
    bool translate_map(const BeamInstruction& in);
    bool translate_match(const BeamInstruction& in);
    bool translate_build(const BeamInstruction& in);
    bool translate_record(const BeamInstruction& in);

    Operand source(BeamOperand operand);
    static Operand destination(BeamOperand operand);
    Operand small(int64_t value) { return out_.constant(Term::small(value)); }
    Term term_of(BeamOperand operand) const { return constant_of(module_, operand); }
    Fact fact_of(Operand operand) const;
    void add_facts(Assembler::Draft& draft) const;
    std::vector<Operand> sources(std::span<const BeamOperand> operands);
    static uint8_t arity(BeamOperand operand);
    static Operand bounded(BeamOperand operand, size_t limit);
    /// The instruction after the current one; `take` consumes it.
    const BeamInstruction* peek();
    void take() { has_next_ = false; }

    void move(Operand from, Operand to) { out_.emit({.op = Op::move, .a = from, .c = to}); }
    void put_object(Kind kind, std::span<const Operand> words, Operand to);
    void get_word(Operand object, size_t index, Operand to);
    /// `changes` are the places of words after the header, each followed by its value.
    void update_object(Word header, Operand object, std::span<const Operand> changes, UpdateHint hint,
                       Operand to);
    void update_tuple(const BeamInstruction& in);
    void test(Op op, Label otherwise, Operand a, Operand b = {}, TypeTest type = {});
    void select(Op op, const BeamInstruction& in);
    void fail(Failure failure, Operand a = {}, Operand b = {});
    void emit_bif(Op op, const Native& native, Label otherwise, std::span<const Operand> arguments,
                  Operand to = {});
    /// Emits an instruction whose meaning is `Meaning`, from vm/semantics.
    template <NativeFunction Meaning>
    void emit(Op op, Label otherwise, std::span<const Operand> arguments, Operand to = {}) {
        static constinit Native native = {{}, [](Process& self, const Term* values) {
                                              return guard_memory([&] { return Meaning(self, values); });
                                          }};
        emit_bif(op, native, otherwise, arguments, to);
    }
    template <NativeFunction Meaning>
    void emit(Op op, Label otherwise, Operands arguments, Operand to = {}) {
        emit<Meaning>(op, otherwise, std::span(arguments), to);
    }

    void peek_message(Label exhausted, Operand to);
    void wait_timeout(Label again, Operand timeout);
    bool times_out_at_once(Label label) const;
    void deallocate(BeamOperand slots);
    void call(Op op, Operand callee, uint8_t count, Operand d = {});
    void call_native(const Native& native);
    void call_local(const BeamInstruction& in, const BeamOperand* frame, bool is_tail);
    void call_import(const BeamInstruction& in, const BeamOperand* frame, bool is_tail);
    void end_with_native(const Native& native, const BeamOperand* frame, bool is_tail);
    void call_fun(Operand fun, uint8_t count);
    void make_fun(BeamOperand lambda, std::vector<Operand> captured, Operand to);
    void guard_bif(Label otherwise, BeamOperand import, Operands arguments, Operand to);
    bool test_as_value(const Mfa& mfa, Operands arguments, Operand to);
    /// Gives true to `to` unless `tests` jumps to the label that it is given.
    void branch_to_boolean(Operand to, FunctionRef<void(Label)> tests);
    bool choice_as_value(const Mfa& mfa, std::span<const Operand> arguments, Operand to);
    const Native& required_native(Term name, uint32_t count) const;
    void put_map(const BeamInstruction& in);
    /// `flags` are bits, or a list of atoms.
    Segment describe(SegmentType type, int64_t unit, BeamOperand flags = {}) const;
    void match_sized(Label otherwise, Operand state, Segment segment, BeamOperand size, Operand to);
    void match_string(const BeamInstruction& in);
    void match_commands(const BeamInstruction& in);
    uint64_t rely_on_ensure(uint64_t ensured, bool follows_plain_ensure);
    void match_bounds(Label otherwise, Operand state, int64_t bits, int64_t unit);
    void match_value(Label otherwise, Operand state, int64_t bits, int64_t value);
    Operand string_offset(int64_t offset, int64_t bytes);
    void create_binary(const BeamInstruction& in);
    void put_segment(Label otherwise, Segment segment, Operand value, Operand size);

    const RecordDefinition* own_record(Term name) const;
    Term likely_layout(std::span<const Term> fields) const;
    /// Emits `quick` for a record that has this very layout, if there is one, and `general` for the rest.
    void by_layout(Operand record, Term layout, FunctionRef<void(RecordLayout)> quick,
                   FunctionRef<void()> general);
    void test_layout(Op op, Label otherwise, Operand record, RecordLayout::Place place, Term wanted);
    void name_record(Term id);
    void get_record_field(const BeamInstruction& in);
    void get_record_elements(const BeamInstruction& in);
    void create_record(const BeamInstruction& in, std::span<const Term> fields);
    void update_record(const BeamInstruction& in, std::span<const Term> fields);

    CodeTable& code_;
    Function& function_;
    const Module& module_;
    BeamReader reader_;
    const BeamReader whole_function_ = reader_;
    Assembler out_;
    BeamInstruction next_;
    bool has_next_ = false;
    bool follows_move_to_x0_ = false;
    std::vector<std::pair<Operand, Fact>> facts_;  // of the current instruction's registers
    // The native record that the code has named last.
    Term record_module_ = Term::none();
    Term record_name_ = Term::none();
};

}  // namespace purlin::vm
