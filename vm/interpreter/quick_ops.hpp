#pragma once

#include "vm/interpreter/machine.hpp"
#include "vm/semantics/bit_fields.hpp"
#include "vm/term/layout.hpp"
#include "vm/term/map.hpp"

// The common case of each frequent instruction, specialised on where its operands are. None calls a function,
// so their handlers need no native frame; what one cannot do, it leaves untouched for its handler's fallback.
namespace purlin::vm::quick {

enum class Flow : uint8_t {
    next,
    jumped,  // to Machine::at
    slow,
    call,     // Machine::callee
    return_,  // to the address on top of the stack
};

#define PURLIN_RUN [[gnu::always_inline]] static Flow run

inline Flow require(Machine& m, bool holds) {
    if (holds) return Flow::next;
    m.at = m.at->target();
    return Flow::jumped;
}
inline bool both_small(Term one, Term other) { return ((one.raw() | other.raw()) & tag::mask) == 0; }
inline int64_t signed_word(Term term) { return static_cast<int64_t>(term.raw()); }
inline Term& field(Term pointer, Operand offset) {
    return *reinterpret_cast<Term*>(pointer.raw() + offset.index() - sizeof(Term));
}

template <OperandKind A, OperandKind C>
struct Move {
    PURLIN_RUN(Machine& m) {
        m.place<C>(m.at->c) = m.place<A>(m.at->a);
        return Flow::next;
    }
};

template <OperandKind A, OperandKind C>
struct Swap {
    PURLIN_RUN(Machine& m) {
        std::swap(m.place<A>(m.at->a), m.place<C>(m.at->c));
        return Flow::next;
    }
};

struct Kill {
    PURLIN_RUN(Machine& m) {
#pragma clang loop unroll(disable)
        for (const Operand slot : m.at->list(m.at->b)) m.place<OperandKind::y>(slot) = Term::nil();
        return Flow::next;
    }
};

template <OperandKind A, OperandKind B, OperandKind C>
struct GetList {
    PURLIN_RUN(Machine& m) {
        const Term list = m.place<A>(m.at->a);
        m.place<B>(m.at->b) = list.head();
        m.place<C>(m.at->c) = list.tail();
        return Flow::next;
    }
};

template <OperandKind A, OperandKind C>
struct GetField {
    PURLIN_RUN(Machine& m) {
        m.place<C>(m.at->c) = field(m.place<A>(m.at->a), m.at->b);
        return Flow::next;
    }
};

struct SetField {
    PURLIN_RUN(Machine& m) {
        field(m.place(m.at->a), m.at->d) = m.place(m.at->b);
        return Flow::next;
    }
};

template <OperandKind A, OperandKind B>
struct PutList {
    PURLIN_RUN(Machine& m) {
        if (!m.has_room(2)) [[unlikely]]
            return Flow::slow;
        m.hp[0] = m.place<A>(m.at->a);
        m.hp[1] = m.place<B>(m.at->b);
        m.place(m.at->c) = Term::cons_at(std::exchange(m.hp, m.hp + 2));
        return Flow::next;
    }
};

struct PutObject {
    PURLIN_RUN(Machine& m) {
        const std::span<const Operand> words = m.at->list(m.at->b);
        if (!m.has_room(words.size() + 1)) [[unlikely]]
            return Flow::slow;
        const Term object = Term::boxed_at(m.hp);
        *m.hp++ = m.at->constant(m.at->a);
#pragma clang loop unroll(disable)
        for (const Operand word : words) *m.hp++ = m.place(word);
        m.place(m.at->c) = object;
        return Flow::next;
    }
};

struct UpdateTuple {
    PURLIN_RUN(Machine& m) {
        Term tuple = m.place(m.at->a);
        const std::span<const Operand> changes = m.at->list(m.at->b);
        if (!needs_no_copy(m, tuple, changes)) {
            const size_t words = 1 + header_words(m.at->constant(m.at->d).raw());
            if (!m.has_room(words)) [[unlikely]]
                return Flow::slow;
            copy_words(m.hp, tuple.object(), words);
            tuple = Term::boxed_at(std::exchange(m.hp, m.hp + words));
        } else if (static_cast<UpdateHint>(m.at->n()) == UpdateHint::reuse) {
            m.place(m.at->c) = tuple;
            return Flow::next;
        }
#pragma clang loop unroll(disable)
        for (size_t i = 0; i < changes.size(); i += 2)
            Tuple{tuple}[changes[i].index()] = m.place(changes[i + 1]);
        m.place(m.at->c) = tuple;
        return Flow::next;
    }

    [[gnu::always_inline]] static bool needs_no_copy(const Machine& m, Term tuple,
                                                     std::span<const Operand> changes) {
        const auto hint = static_cast<UpdateHint>(m.at->n());
        if (hint == UpdateHint::in_place)
            return tuple.object() >= m.self->memory.fresh && tuple.object() < m.hp;
        if (hint == UpdateHint::copy) return false;
#pragma clang loop unroll(disable)
        for (size_t i = 0; i < changes.size(); i += 2) {
            if (Tuple(tuple)[changes[i].index()] != m.place(changes[i + 1])) return false;
        }
        return true;
    }
};

struct Allocate {
    PURLIN_RUN(Machine& m) {
        Term* const frame = m.sp - m.at->a.index();
        if (frame < m.self->stack.limit) [[unlikely]]
            return Flow::slow;
        // The compiler leaves slots unset where the stock VM would not look at them, but ours may.
#pragma clang loop unroll(disable) vectorize(disable)
        while (m.sp != frame) *--m.sp = Term::nil();
        return Flow::next;
    }
};

struct Deallocate {
    PURLIN_RUN(Machine& m) {
        m.sp += m.at->a.index();
        return Flow::next;
    }
};

[[gnu::always_inline]] inline bool passes(TypeTest test, Term term) {
    switch (test) {
        case TypeTest::nil: return term.is_nil();
        case TypeTest::cons: return term.is_cons();
        case TypeTest::list: return term.is_list();
        case TypeTest::atom: return term.is_atom();
        case TypeTest::boolean: return term.is_boolean();
        case TypeTest::integer: return term.is_integer();
        case TypeTest::float_: return term.is_float();
        case TypeTest::number: return term.is_number();
        case TypeTest::tuple: return term.is_tuple();
        case TypeTest::map: return term.is_map();
        case TypeTest::fun: return term.is_fun();
        case TypeTest::binary: return term.is_binary();
        case TypeTest::bitstring: return term.is_bitstring();
        case TypeTest::pid: return term.is_pid();
        case TypeTest::port: return term.is_port();
        case TypeTest::ref: return term.is_ref();
        case TypeTest::record: return term.is_record();
    }
    std::unreachable();
}

template <TypeTest Test, OperandKind A>
struct IsType {
    PURLIN_RUN(Machine& m) { return require(m, passes(Test, m.place<A>(m.at->a))); }
};

template <OperandKind A, bool IsTagged>
struct HasHeader {
    PURLIN_RUN(Machine& m) {
        const Term term = m.place<A>(m.at->a);
        return require(m, term.is_boxed() && term.header() == m.at->constant(m.at->b).raw() &&
                              (!IsTagged || term.object()[1] == m.at->constant(m.at->d)));
    }
};

/// For a constant that equals only its own word.
template <bool Wanted, OperandKind A>
struct IsWord {
    PURLIN_RUN(Machine& m) { return require(m, (m.place<A>(m.at->a) == m.at->constant(m.at->b)) == Wanted); }
};

template <Op Test, OperandKind A, OperandKind B>
struct Compare {
    PURLIN_RUN(Machine& m) {
        const Term a = m.place<A>(m.at->a);
        const Term b = m.place<B>(m.at->b);
        constexpr Relation relation = relation_of(Test);
        if constexpr (relation.is_exact) {
            if (a != b && !a.is_word_comparable() && !b.is_word_comparable()) return Flow::slow;
        } else if (!both_small(a, b)) [[unlikely]] {
            return Flow::slow;
        }
        return require(m,
                       (relation.is_order ? signed_word(a) < signed_word(b) : a == b) != relation.is_negated);
    }
};

template <bool ByHeader, bool IsHashed>
struct Select {
    PURLIN_RUN(Machine& m) {
        const Term term = m.place(m.at->a);
        const Word key = !ByHeader ? term.raw() : term.is_boxed() ? term.header() : 0;
        const SelectTable::Case* found =
            IsHashed ? m.at->table().find_hashed(key) : m.at->table().find_linear(key);
        m.at = found ? m.at + found->jump : m.at->target();
        return Flow::jumped;
    }
};

struct Jump {
    PURLIN_RUN(Machine& m) { return require(m, false); }
};

template <bool IsTail>
Flow call(Machine& m, const Callee* callee) {
    if (!IsTail) *--m.sp = make_return_address(m.at + 1);
    m.callee = callee;
    return Flow::call;
}

template <bool IsTail>
struct Call {
    PURLIN_RUN(Machine& m) { return call<IsTail>(m, m.at->address<Function>(m.at->a)); }
};

template <bool IsTail>
struct CallExport {
    PURLIN_RUN(Machine& m) { return call<IsTail>(m, m.at->address<Export>(m.at->a)->target()); }
};

template <bool IsTail>
struct CallFun {
    PURLIN_RUN(Machine& m) {
        const Term fun = m.place(m.at->a);
        if (!fun.is_fun()) [[unlikely]]
            return Flow::slow;
        const FunEntry& entry = Fun(fun).entry();
        const Callee* target = entry.target.load(std::memory_order_acquire);
        if (entry.arity != m.at->n() || !target) [[unlikely]]
            return Flow::slow;
        std::atomic<Word>& profile = m.at->call_profile();
        const Word known = profile.load(std::memory_order_relaxed);
        const auto current = reinterpret_cast<Word>(&entry);
        if (known != current && known != Instruction::many_targets) [[unlikely]]
            profile.store(known == 0 ? current : Instruction::many_targets, std::memory_order_relaxed);
        copy_words(m.x + entry.arity, Fun(fun).captured().data(), entry.captured_count);
        return call<IsTail>(m, target);
    }
};

struct Return {
    PURLIN_RUN(Machine& /*m*/) { return Flow::return_; }
};

/// Tagged small integers add, and overflow, as plain words do.
template <Op Operation, OperandKind A, OperandKind B>
struct Arithmetic {
    PURLIN_RUN(Machine& m) {
        const Term left = m.place<A>(m.at->a);
        const Term right = m.place<B>(m.at->b);
        int64_t result = 0;
        if (!both_small(left, right) || !compute(signed_word(left), signed_word(right), result)) [[unlikely]]
            return Flow::slow;
        m.place(m.at->c) = Term::from_raw(static_cast<Word>(result));
        return Flow::next;
    }
    [[gnu::always_inline]] static bool compute(int64_t a, int64_t b, int64_t& result) {
        const int64_t untagged = b >> tag::bits;
        constexpr int64_t max_shift = 62;
        if (Operation == Op::add) return !__builtin_add_overflow(a, b, &result);
        if (Operation == Op::subtract) return !__builtin_sub_overflow(a, b, &result);
        if (Operation == Op::multiply) return !__builtin_mul_overflow(a, untagged, &result);
        if (Operation == Op::int_divide)
            return b != 0 && !__builtin_mul_overflow(a / b, 1 << tag::bits, &result);
        if (Operation == Op::shift_left)
            return untagged >= 0 && untagged <= max_shift &&
                   !__builtin_mul_overflow(a, int64_t{1} << untagged, &result);
        if ((Operation == Op::remainder && b == 0) || (Operation == Op::shift_right && b < 0)) return false;
        if (Operation == Op::remainder) result = a % b;
        if (Operation == Op::shift_right)
            result = a >> std::min(untagged, max_shift + 1) & ~static_cast<int64_t>(tag::mask);
        if (Operation == Op::bit_and) result = a & b;
        if (Operation == Op::bit_or) result = a | b;
        if (Operation == Op::bit_xor) result = a ^ b;
        return true;
    }
};

inline Flow give(Machine& m, Term value) {
    m.place(m.at->c) = value;
    return Flow::next;
}

struct Element {
    PURLIN_RUN(Machine& m) {
        const Term position = m.place(m.at->a);
        const Term tuple = m.place(m.at->b);
        const auto index = static_cast<size_t>(position.small_value() - 1);
        return position.is_small() && tuple.is_tuple() && index < Tuple(tuple).size()
                   ? give(m, Tuple(tuple)[index])
                   : Flow::slow;
    }
};

struct Self {
    PURLIN_RUN(Machine& m) { return give(m, m.self->pid()); }
};

struct MapGet {
    PURLIN_RUN(Machine& m) {
        const Term key = m.place(m.at->a);
        const Term map = m.place(m.at->b);
        if (!map.is(Kind::flat_map)) return Flow::slow;
        auto& flat = map.as<FlatMap>();
        const size_t hint = m.at->n();
        return hint < flat.size() && Tuple(flat.keys)[hint] == key ? give(m, flat.values()[hint])
                                                                   : Flow::slow;
    }
};

struct StartMatch {
    PURLIN_RUN(Machine& m) {
        const Term subject = m.place(m.at->a);
        return subject.is(Kind::match_state) ? give(m, subject) : Flow::slow;
    }
};

/// A match_integer of one unsigned byte, or a match_literal of one.
template <bool IsLiteral>
struct MatchByte {
    PURLIN_RUN(Machine& m) {
        auto& state = m.place(m.at->a).as<MatchState>();
        if (state.position % 8 != 0 || state.end - state.position < 8) return Flow::slow;
        const uint8_t byte = state.base[state.position / 8];
        if (IsLiteral && byte != FixedField::unpack(m.at->constant(m.at->b)).value) return require(m, false);
        state.position += 8;
        return IsLiteral ? Flow::next : give(m, Term::small(byte));
    }
};

/// A match_ensure, match_size or match_skip that has a label.
template <Op Test>
struct MatchLength {
    PURLIN_RUN(Machine& m) {
        auto& state = m.place(m.at->a).as<MatchState>();
        const size_t left = state.end - state.position;
        const Term operand = m.at->constant(m.at->b);
        const auto bits = static_cast<size_t>(operand.small_value());
        if (Test == Op::match_ensure) return require(m, MatchBounds::unpack(operand).are_met_by(left));
        if (Test == Op::match_size) return require(m, left == bits);
        if (left >= bits) state.position += bits;
        return require(m, left >= bits);
    }
};

struct SetPosition {
    PURLIN_RUN(Machine& m) {
        m.place(m.at->a).as<MatchState>().position = static_cast<size_t>(m.place(m.at->b).small_value());
        return Flow::next;
    }
};

struct GetPosition {
    PURLIN_RUN(Machine& m) { return give(m, Term::small(m.place(m.at->a).as<MatchState>().position)); }
};

template <typename First, typename Second>
struct Fused {
    PURLIN_RUN(Machine& m) {
        if (const Flow flow = First::run(m); flow != Flow::next) return flow;
        ++m.at;
        return Second::run(m);
    }
};

#undef PURLIN_RUN

/// By default, all that can stop a quick instruction is a full heap or stack.
template <typename Quick, Handler Fallback = make_room_and_retry>
PURLIN_VM_CALL void handle(PURLIN_HANDLER_PARAMETERS) {
    Machine m = machine(self, sp, hp, reductions, at, registers_in(a0));
    switch (Quick::run(m)) {
        case Flow::next: ++m.at; PURLIN_GO(m.at->handler(), m);
        case Flow::jumped: PURLIN_GO(m.at->handler(), m);
        case Flow::slow: PURLIN_GO(Fallback, m);
        case Flow::call: PURLIN_ENTER(m.callee, m);
        case Flow::return_:
            m.at = return_target(*m.sp++);
            if (m.at->handler() != interpret_resume) PURLIN_GO_WITH(m.at->handler(), m, m.x[0]);
            ++m.at;
            PURLIN_GO(m.at->handler(), m);
    }
}

}  // namespace purlin::vm::quick
