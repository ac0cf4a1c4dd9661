#pragma once

#include <span>

#include "vm/code/code.hpp"
#include "vm/code/op.hpp"

namespace purlin::vm {

/// A multiple of 8 with a kind in its low bits. For registers it is a byte offset. Whatever is larger lies
/// in a pool behind the function's code, and the operand is its distance from the instruction.
class Operand {
public:
    enum class Kind : uint8_t { x, y, constant, address, list, table, number, none };

    constexpr Operand() = default;
    constexpr Operand(Kind kind, size_t index)
        : raw_(static_cast<uint32_t>(index << 3) | static_cast<uint32_t>(kind)) {}
    static constexpr Operand x(size_t index) { return {Kind::x, index}; }
    static constexpr Operand y(size_t index) { return {Kind::y, index}; }
    static constexpr Operand number(size_t value) { return {Kind::number, value}; }

    constexpr Kind kind() const { return static_cast<Kind>(raw_ & 7); }
    constexpr bool is(Kind wanted) const { return kind() == wanted; }
    /// Whether it is a register or a constant.
    constexpr bool is_term() const { return is(Kind::x) || is(Kind::y) || is(Kind::constant); }
    constexpr bool is_pooled() const {
        return is(Kind::constant) || is(Kind::address) || is(Kind::list) || is(Kind::table);
    }
    constexpr uint32_t index() const { return raw_ >> 3; }
    /// The byte offset, given the kind. Subtracting a constant folds into the address.
    template <Kind Known>
    constexpr ptrdiff_t offset() const {
        return static_cast<ptrdiff_t>(raw_) - static_cast<ptrdiff_t>(Known);
    }
    constexpr bool operator==(const Operand&) const = default;

private:
    uint32_t raw_ = static_cast<uint32_t>(Kind::none);
};

/// The cases of a select, in source order. Large ones are followed by a hash index.
struct SelectTable {
    static constexpr uint32_t max_linear = 4;
    static constexpr Word multiplier = 0x9E3779B97F4A7C15;

    struct Case {
        Word value;
        int64_t jump;  // in instructions
    };

    static uint32_t home_of(Word value, uint32_t shift) {
        return static_cast<uint32_t>(value * multiplier >> shift);
    }
    std::span<const Case> cases() const { return {reinterpret_cast<const Case*>(this + 1), count}; }
    /// Each is a case's index plus one, or 0. There are spare slots at the end, so probing never wraps.
    const uint32_t* slots() const { return reinterpret_cast<const uint32_t*>(cases().data() + count); }

    const Case* find_linear(Word value) const {
        for (const Case& entry : cases()) {
            if (entry.value == value) return &entry;
        }
        return nullptr;
    }
    const Case* find_hashed(Word value) const {
        for (const uint32_t* slot = slots() + home_of(value, shift); *slot != 0; ++slot) {
            if (cases()[*slot - 1].value == value) return &cases()[*slot - 1];
        }
        return nullptr;
    }

    uint32_t count;
    uint32_t shift;
};

/// What the interpreter has seen at an instruction, for the JIT to speculate on.
namespace seen {
inline constexpr uint8_t visited = 1;
/// The bits for operand `a`; those for `b` are `second_operand` places higher.
inline constexpr uint8_t small = 2, float_ = 4, other = 8, any_type = small | float_ | other;
inline constexpr int second_operand = 3;
/// A short cut failed for a reason other than an operand's type.
inline constexpr uint8_t miss = 128;

inline uint8_t type_of(Term term) {
    if (term.is_small()) return small;
    return term.is_float() ? float_ : other;
}
}  // namespace seen

struct Function;

/// One instruction, which the interpreter runs in place and the JIT translates. See op.hpp.
struct Instruction : Code {
    Op op = Op::function_start;
    mutable std::atomic<uint8_t> feedback = 0;
    mutable std::atomic<uint8_t> small_operand = 0;
    int32_t jump = 0;  // in bytes
    Operand a, b, c, d;

    uint8_t n() const { return small_operand.load(std::memory_order_relaxed); }
    uint8_t seen() const { return feedback.load(std::memory_order_relaxed); }
    /// Racing threads may lose a bit, which a failed guard then brings back.
    void note(uint8_t bits) const {
        if ((seen() & bits) != bits) feedback.store(seen() | bits, std::memory_order_relaxed);
    }

    bool has_label() const { return jump != 0; }
    const Instruction* target() const { return &at<Instruction>(jump); }
    Term constant(Operand operand) const { return at<Term>(operand.offset<Operand::Kind::constant>()); }
    template <typename T>
    T* address(Operand operand) const {
        return at<T*>(operand.offset<Operand::Kind::address>());
    }
    std::span<const Operand> list(Operand operand) const {
        const auto& count = at<uint32_t>(operand.offset<Operand::Kind::list>());
        return {reinterpret_cast<const Operand*>(&count + 1), count};
    }
    const SelectTable& table() const { return at<SelectTable>(b.offset<Operand::Kind::table>()); }
    const Native& native() const { return *address<const Native>(d); }
    /// Of a fun call: null, the one FunEntry seen, or `many_targets`.
    std::atomic<Word>& call_profile() const {
        return const_cast<std::atomic<Word>&>(at<std::atomic<Word>>(d.offset<Operand::Kind::address>()));
    }
    static constexpr Word many_targets = 1;

    /// Walks back to the start, so it is not for hot paths.
    Function& function() const {
        const Instruction* start = this;
        while (start->op != Op::function_start) --start;
        return *start->address<Function>(start->a);
    }

    /// What a put_list, put_object or update_tuple allocates at most.
    size_t heap_words() const {
        if (op == Op::put_list) return 2;
        return 1 + header_words(constant(op == Op::put_object ? a : d).raw());
    }

    /// How many of the first X registers it reads without naming them, in a function of `arity`.
    size_t implicit_sources(size_t arity) const {
        if (op == Op::fail && static_cast<Failure>(n()) == Failure::function_clause) return arity;
        return (is_call(op) ? n() : 0) + traits(op).more_registers;
    }

    /// Visits the arguments of a bif, or the sources of any other instruction, in order.
    template <typename Visit>
    void for_each_source(Visit&& visit) const {
        for_each_operand(Role::read, visit);
    }
    template <typename Visit>
    void for_each_destination(Visit&& visit) const {
        for_each_operand(Role::written, visit);
    }

    /// Visits every instruction that can run next, but for exception handlers.
    template <typename Visit>
    void for_each_successor(Visit&& visit) const {
        if (falls_through(op)) visit(this + 1);
        if (has_label()) visit(target());
        if (!b.is(Operand::Kind::table)) return;
        for (const SelectTable::Case& entry : table().cases()) visit(this + entry.jump);
    }

private:
    template <typename Visit>
    void for_each_operand(Role wanted, Visit& visit) const {
        const OpTraits& roles = traits(op);
        const auto consider = [&](Role role, Operand operand) {
            if (role != wanted && role != Role::exchanged) return;
            if (operand.is_term()) visit(operand);
            if (!operand.is(Operand::Kind::list)) return;
            for (const Operand element : list(operand)) visit(element);
        };
        consider(roles.a, a);
        consider(roles.b, b);
        consider(roles.c, c);
    }

    template <typename T>
    const T& at(ptrdiff_t offset) const {
        return *reinterpret_cast<const T*>(reinterpret_cast<const char*>(this) + offset);
    }
};
static_assert(sizeof(Instruction) == 32);

// Two kinds of word on a stack are not terms.

inline Term make_return_address(const Code* code) {
    return Term::from_raw(reinterpret_cast<Word>(code) + tag::continuation);
}
inline bool is_return_address(Term word) { return (word.raw() & tag::mask) == tag::continuation; }
inline const Instruction* return_target(Term word) {
    return reinterpret_cast<const Instruction*>(word.raw() - tag::continuation);
}

/// A Y register that holds one of these makes its frame catch exceptions.
struct Catcher {
    const Instruction* handler;
    bool is_old_style;  // `catch Expr`, which takes one value and not class, reason and trace

    Term to_word() const {
        return Term::immediate(tag::catcher, reinterpret_cast<Word>(handler) + (is_old_style ? 1 : 0));
    }
    static Catcher from_word(Term word) {
        return {reinterpret_cast<const Instruction*>(word.payload() & ~Word{1}), (word.payload() & 1) != 0};
    }
};

}  // namespace purlin::vm
