#pragma once

#include "vm/codegen/offsets.hpp"
#include "vm/jit/unit_builder.hpp"
#include "vm/semantics/bit_fields.hpp"
#include "vm/support/callback.hpp"

namespace purlin::vm::jit {

struct Chunk;

/// The code from one entry up to the calls, returns and exits that end it: one LLVM function.
///
/// It walks the instructions once, carrying a State. What has never run is left out, and operands are taken
/// to have the types that they have had. Wherever that proves wrong, and for errors and a full heap or stack,
/// the code exits to the start of the current instruction; so an instruction changes nothing before its last
/// guard. Each family of instructions has its own file, lower_*.cpp.
class Region {
public:
    Region(UnitBuilder& unit, size_t entry) : unit_(unit), emit_(unit.emit), entry_(entry) {}
    /// `start` is null for the function itself.
    void build(const Instruction* start);

private:
    struct Loop {
        Block header;
        Expr heap_top, reductions;
        std::vector<Value> arguments;
    };
    /// The root, or one inlined call of a function.
    struct Activation {
        const Function& function;
        const Flow& flow;
        Activation* caller = nullptr;
        std::vector<Edge>* returns = nullptr;  // null if it returns for real
        std::optional<Loop> loop;
        std::map<uint32_t, std::pair<const Instruction*, std::vector<Edge>>> pending;  // by rank
        uint32_t rank = 0;
    };
    /// The ways that a value can come about, to be joined by `join`.
    struct Outcomes {
        std::vector<Emitter::Incoming> values, heap_tops, reductions;
    };

    // region.cpp: control flow and exits.
    void walk();
    void lower();
    void go_to(const Instruction* target);
    void next() { go_to(in_ + 1); }
    /// Goes to `target` if that has ever run.
    void branch_to(const Instruction* target);
    void merge(std::vector<Edge>& edges, const RegisterSet& live);
    Value merge_values(std::vector<Edge>& edges, FunctionRef<Value&(State&)> find);
    void leave(const Instruction* resume_at, const Instruction* blame);
    /// Emits `action`, which must end its block, for when `condition` is false. The state is left as it was.
    void unless(Expr condition, Odds odds, FunctionRef<void()> action);
    void guard(Expr condition) { guard(condition, in_); }
    void guard(Expr condition, const Instruction* blame);
    /// Unless `condition`, the instruction fails: it jumps to its label, or the interpreter raises its error.
    void require(Expr condition);
    void fail();
    void join_exits();
    Emitter::HandlerArguments handler_arguments(Expr at);
    void pass_register(Emitter::HandlerArguments& arguments, size_t slot, Expr word);

    // values.cpp: operands, floats and allocation.
    Value read(Operand operand);
    Value constant(Operand operand);
    Value small(Expr tagged) const { return {tagged, type::small}; }
    Expr word_of(Term fixed) { return emit_.word(fixed.raw()); }
    Expr pool_word(Operand operand) {
        return unit_.symbol(Symbol::Kind::pool_word, active_->function, in_, operand.index());
    }
    Expr address_of(const Instruction* instruction) {
        return unit_.symbol(Symbol::Kind::instruction, active_->function, instruction);
    }
    void write(Operand operand, Value value);
    void give(Value value);
    Value boxed(Value value);
    Value read_boxed(Operand operand) { return boxed(read(operand)); }
    Expr unboxed(Value value, const Instruction* blame);
    void narrow(Value& value, Types types);
    /// Takes what the compiler has proved of the operands for granted.
    void assume_facts();
    void guard_small(Value& value, const Instruction* blame);
    bool has_missed() const { return (in_->seen() & seen::miss) != 0; }
    void ensure_room(size_t words);
    Expr allocate(std::span<const Expr> words, Word pointer_tag);
    Expr stack_top() { return stack_base_ + int64_t{state_.top} * offset::word; }
    void store_stack(int32_t place, Expr word) { store(stack_base_, int64_t{place} * offset::word, word); }
    void fill_unwritten();
    void add_outcome(Outcomes& outcomes, Expr value);
    Expr join(Outcomes& outcomes);
    /// Tries `quick`, which passes its conditions to its parameter and returns a value; else the native.
    using Assume = FunctionRef<void(Expr)>;
    void quick_or_native(Types result, FunctionRef<Expr(Assume)> quick);

    // lower_data.cpp
    void lower_frame();
    void lower_get_field();
    void lower_set_field();
    void lower_construction();
    void lower_element();
    void lower_set_element();
    void lower_update();
    /// A copy of `object`, but for the words that `changes` has.
    Expr changed_copy(const Value& object, Word header, const std::map<size_t, Value>& changes);
    void lower_accessor();
    void lower_map_get();
    void lower_map_put();
    Value field_of(const Value& object, int32_t offset);

    // lower_tests.cpp
    Expr has_type(const Value& value, Types types);
    Expr boxed_and(const Value& value, FunctionRef<Expr(Expr header)> test);
    void lower_type_test();
    void lower_header_test();
    void lower_comparison();
    void compare_first_elements(const Value& left, const Value& right, Outcomes& outcomes);
    Expr compare_generally(const Value& left, const Value& right);
    void lower_select();
    void lower_hashed_select(Expr key);
    /// If `tuple` is a value, the keys are its headers.
    void select_among(Expr key, std::span<const std::pair<uint64_t, const Instruction*>> cases,
                      const Value& tuple);

    // lower_arithmetic.cpp
    Types expected_types(const Value& value, int position) const;
    void lower_arithmetic();
    Expr integer_result(Expr left, Expr right, Assume assume);
    void lower_float_arithmetic(std::span<Value> operands);
    Expr as_double(Value value, int position);
    void lower_boolean();

    // lower_natives.cpp
    Expr registers() { return load(self_, offset::registers); }
    Emitter::Pair call_native(Expr arguments);
    Expr checked_native_call();
    void lower_bif(Types result = type::any);
    void lower_native_call();
    void lower_peek();

    // lower_calls.cpp
    void enter_function();
    void box_arguments(size_t count);
    Value loop_argument(size_t index, Types assumed);
    bool keeps_funs_of(const Loop& loop);
    void go_round_again(const Loop& loop);
    void lower_call();
    void lower_fun_call();
    void lower_return();
    bool should_inline(const Callee* callee);
    void inline_call(const Function& callee);
    void push_return_address();
    void finish_call(Expr callee, size_t arity);

    // lower_matching.cpp
    void lower_start_match();
    void lower_bitstring_size();
    Value match_state(Operand operand);
    void move_match(Value& state, Expr position);
    Expr read_field(const Value& state, uint32_t bits);
    void lower_match_utf8();
    void lower_match();
    /// The next `bits` as a bitstring, without moving on.
    Expr bits_ahead(const Value& state, Expr bits, Assume assume);
    void lower_match_tail();
    void lower_match_float(Value& state, uint32_t bits, Segment segment);
    void lower_match_segment();

    // lower_building.cpp
    struct Destination {
        Expr bitstring, base, position;
    };
    Expr segment_bits(const Value& size, uint32_t unit, Assume assume);
    Expr first_byte(const Value& bitstring, Assume assume);
    void add_piece(std::vector<Chunk>& chunks, std::span<const Operand> piece, Assume assume);
    /// There must be room for the largest.
    Expr allocate_heap_binary(Expr bits);
    void copy_bytes(Expr to, Expr from, Expr bits);
    /// A bitstring that starts with `start` and has `more` bits to fill in. Nothing may be assumed after it.
    Destination extend(const Value& start, bool is_private, Expr more, Assume assume);
    void lower_build_binary();

    UnitBuilder& unit_;
    Emitter& emit_;
    size_t entry_;
    Expr self_;
    Expr stack_base_;
    Activation* active_ = nullptr;
    const Instruction* in_ = nullptr;
    State state_;
    size_t real_calls_ = 0;
    /// Their stack top and `at` are distances, from the stack base and from the first ExitSite.
    std::vector<std::pair<Block, Emitter::HandlerArguments>> exits_;
    /// By blame. All guards of one instruction can leave with the state that its first saw.
    std::map<const Instruction*, Block> guard_exits_;
};

}  // namespace purlin::vm::jit
