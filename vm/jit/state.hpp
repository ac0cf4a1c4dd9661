#pragma once

#include <map>
#include <set>

#include "vm/jit/emitter.hpp"
#include "vm/term/atom.hpp"
#include "vm/term/fun.hpp"

namespace purlin::vm::jit {

/// What a value may be, as a set of bits.
using Types = uint16_t;
namespace type {
inline constexpr Types small = 1, bignum = 2, float_ = 4, boolean = 8, other_atom = 16, nil = 32, cons = 64,
                       tuple = 128, map = 256, fun = 512, bitstring = 1024, match_state = 2048, other = 4096,
                       any = 8191;
inline constexpr Types atom = boolean | other_atom, integer = small | bignum, number = integer | float_;
inline constexpr Types word_comparable = small | atom | nil;
inline constexpr Types boxed = bignum | tuple | map | fun | bitstring | match_state;
}  // namespace type

inline Expr has_tag(Expr word, Word wanted) { return equal((word - wanted) & tag::mask, 0); }
inline Expr has_byte(Expr word, Word wanted) { return equal(word & tag::byte_mask, wanted); }
inline Expr is_kind(Expr header, Kind kind) { return has_byte(header, make_header(kind, 0)); }
inline Expr flonum_bits(Expr word) {
    return word.emitter().rotate_left(word, 64 - flonum::rotation) - flonum::bias;
}

inline bool is_same_in_every_run(Term term) {
    return term.is_small() || term.is_flonum() || term.is_nil() ||
           (term.is_atom() && term.payload() < static_cast<size_t>(atom::Fixed::count));
}

/// A term at some point of the generated code, and what is known of it there.
struct Value {
    bool is(Types wanted) const { return (types & ~wanted) == 0; }
    bool may_be(Types wanted) const { return (types & wanted) != 0; }
    bool is_same(const Value& other) const {
        return word ? word.is(other.word) : !other.word && real.is(other.real);
    }

    Expr word;  // null for a float that has not needed a box
    Types types = type::any;
    Expr real{};
    Word header = 0;
    Term constant = Term::none();
    /// Of an object built here: the words after its header, or a cell's two.
    std::shared_ptr<const std::vector<Value>> fields{};
    const FunEntry* fun_entry = nullptr;
    /// Of a MatchState, as far as they have been read.
    Expr match_base{}, match_end{}, match_position{};
};

/// The machine at some point of the generated code. X registers exist only here. The stack is always up to
/// date in memory, so that leaving for the interpreter is cheap; `stack` only saves reading it again.
struct State {
    Expr heap_top;
    Expr reductions;
    size_t room = 0;  // words known to be free above heap_top
    // Places on the stack count in words from its top at the entry.
    int32_t top = 0;
    int32_t lowest_checked = INT32_MAX;
    std::map<size_t, Value> x;
    std::map<int32_t, Value> stack;
    std::set<int32_t> unwritten;

    template <typename Visit>
    void for_each_value(Visit&& visit) {
        for (auto& [slot, value] : x) visit(value);
        for (auto& [place, value] : stack) visit(value);
    }
    /// Applies `change` to `value` and to every register that holds it.
    template <typename Change>
    void learn(Value& value, Change&& change) {
        const Value before = value;
        change(value);
        for_each_value([&](Value& held) {
            if (held.is_same(before)) change(held);
        });
    }
    void forget_match_positions() {
        for_each_value([](Value& value) { value.match_position = {}; });
    }
};

/// A block that has yet to be ended by a jump to wherever control goes on.
struct Edge {
    Block block;
    State state;
};

}  // namespace purlin::vm::jit
