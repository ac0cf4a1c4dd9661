#pragma once

#include <array>
#include <cstddef>

#include "vm/code/op_traits.hpp"

namespace purlin::vm {

// The VM's own instruction set, to which the decoder reduces BEAM's: a row of OpTraits for each. "Else" is a
// jump. The order means nothing. Comments here are C style because this is a macro.
// clang-format off
#define PURLIN_COMPARISON .a = read, .b = read, .effects = jumps | has_facts | notes_types
#define PURLIN_BIF(more) \
    .a = read, .b = read, .c = written, .effects = is_native | jumps | raises | allocates | (more)
#define PURLIN_ARITHMETIC(kind, second) \
    .a = read, .b = (second), .c = written, \
    .effects = is_native | jumps | raises | allocates | has_facts | notes_types, .numbers = Numbers::kind
#define PURLIN_OPS(X) \
    X(function_start)  /* never run; a = the Function */ \
    X(move, .a = read, .c = written, .effects = straight)  /* c = a */ \
    X(swap, .a = exchanged, .c = exchanged, .effects = straight)  /* exchanges a and c */ \
    X(kill, .b = written, .effects = straight)  /* sets each Y register of list b to [] */ \
    X(get_list, .a = read, .b = written, .c = written, .effects = straight)  /* b = hd(a), c = tl(a) */ \
    /* c = the word b - 8 bytes from the tagged pointer a */ \
    X(get_field, .a = read, .c = written, .effects = straight) \
    /* stores b at d - 8 bytes from the tagged pointer a */ \
    X(set_field, .a = read, .b = read, .effects = straight) \
    X(put_list, .a = read, .b = read, .c = written, .effects = straight | allocates)  /* c = [a | b] */ \
    /* c = a boxed term with header a and the words of list b */ \
    X(put_object, .b = read, .c = written, .effects = straight | allocates) \
    /* c = a, whose header is d, with each place of list b set to its value; n = an UpdateHint */ \
    X(update_tuple, .a = read, .b = read, .c = written, .effects = allocates) \
    X(allocate, .effects = straight | pushes_frame)  /* pushes a frame of a slots */ \
    X(deallocate, .effects = straight | pops_frame)  /* pops a slots; n = 1 if the frame remains */ \
    X(is_type, .a = read, .effects = jumps)  /* a passes TypeTest n, else */ \
    X(has_header, .a = read, .effects = jumps | has_facts)  /* a is boxed with header b, else */ \
    /* a is boxed with header b and starts with the atom d, else */ \
    X(is_tagged_tuple, .a = read, .effects = jumps | has_facts) \
    X(is_less, PURLIN_COMPARISON)  /* a < b, else */ \
    X(is_not_less, PURLIN_COMPARISON)  /* a >= b, else */ \
    X(is_equal, PURLIN_COMPARISON)  /* a == b, else */ \
    X(is_not_equal, PURLIN_COMPARISON)  /* a /= b, else */ \
    X(is_exact, PURLIN_COMPARISON)  /* a =:= b, else */ \
    X(is_not_exact, PURLIN_COMPARISON)  /* a =/= b, else */ \
    X(select_value, .a = read, .effects = jumps | ends)  /* jumps by the word a in table b, else */ \
    /* jumps by the header of a in table b, else */ \
    X(select_header, .a = read, .effects = jumps | ends | has_facts) \
    X(jump, .effects = jumps | ends) \
    X(call, .effects = calls)  /* the Function a, with n arguments; a resume follows each call */ \
    X(tail_call, .effects = calls | leaves) \
    X(call_export, .effects = calls)  /* the Export a */ \
    X(tail_call_export, .effects = calls | leaves) \
    /* the fun a; d is a word in which the interpreter notes what was called */ \
    X(call_fun, .a = read, .effects = calls) \
    X(tail_call_fun, .a = read, .effects = calls | leaves) \
    /* the function named by the two X registers after the arguments */ \
    X(apply, .effects = calls, .more_registers = 2) \
    X(tail_apply, .effects = calls | leaves, .more_registers = 2) \
    X(call_native, .effects = calls | is_native)  /* the Native d, for which no frame is needed */ \
    X(resume)  /* where a call returns to */ \
    X(return_, .effects = leaves, .more_registers = 1)  /* the first X register */ \
    X(fail, .a = read, .b = read, .effects = raises | ends)  /* raises Failure n with a and b */ \
    X(peek_message, .c = written, .effects = jumps | allocates)  /* c = the message at the cursor, else */ \
    X(wait, .effects = jumps | waits | ends)  /* sleeps, and then jumps */ \
    /* as wait, but goes on after a milliseconds; if it jumps to itself, it keeps an a in x0 */ \
    X(wait_timeout, .a = read, .effects = jumps | waits | raises) \
    /* Each of the rest means: c = the Native d of a and b, or of list b. If that fails it jumps, or raises if it */ \
    /* has no label. Those after `bif` only tell the tiers that they may try a short cut first. */ \
    X(bif, PURLIN_BIF(0)) \
    X(add, PURLIN_ARITHMETIC(any, read)) \
    X(subtract, PURLIN_ARITHMETIC(any, read)) \
    X(multiply, PURLIN_ARITHMETIC(any, read)) \
    X(divide, PURLIN_ARITHMETIC(floats, read)) \
    X(int_divide, PURLIN_ARITHMETIC(integers, read)) \
    X(remainder, PURLIN_ARITHMETIC(integers, read)) \
    X(bit_and, PURLIN_ARITHMETIC(integers, read)) \
    X(bit_or, PURLIN_ARITHMETIC(integers, read)) \
    X(bit_xor, PURLIN_ARITHMETIC(integers, read)) \
    X(shift_left, PURLIN_ARITHMETIC(integers, read)) \
    X(shift_right, PURLIN_ARITHMETIC(integers, read)) \
    X(bit_not, PURLIN_ARITHMETIC(integers, unused)) \
    X(negate, PURLIN_ARITHMETIC(any, unused)) \
    X(abs, PURLIN_ARITHMETIC(any, unused)) \
    X(to_float, PURLIN_ARITHMETIC(floats, unused)) \
    X(square_root, PURLIN_ARITHMETIC(floats, unused)) \
    X(boolean_and, PURLIN_BIF(0)) \
    X(boolean_or, PURLIN_BIF(0)) \
    X(boolean_not, PURLIN_BIF(0)) \
    X(element, PURLIN_BIF(has_facts)) \
    X(set_element, PURLIN_BIF(0)) \
    X(head, PURLIN_BIF(0)) \
    X(tail, PURLIN_BIF(0)) \
    X(tuple_size, PURLIN_BIF(0)) \
    X(byte_size, PURLIN_BIF(0))  /* of a bitstring, or of what is left of a match */ \
    X(bit_size, PURLIN_BIF(0))  /* likewise */ \
    X(self, PURLIN_BIF(0)) \
    X(has_arity, PURLIN_BIF(0))  /* a is a fun of arity b */ \
    /* the key a of the map b; n is where the interpreter last found it */ \
    X(map_get, PURLIN_BIF(0), .weight = 2) \
    /* b = the map, a count, keys and values; n = 1 if the keys must exist */ \
    X(map_put, PURLIN_BIF(0), .weight = 2) \
    /* c = a MatchState for a, which is the a of those that follow */ \
    X(start_match, PURLIN_BIF(0), .weight = 6) \
    /* b = a FixedField; n = 1, here and in the next two, if the bits are sure to be there */ \
    X(match_integer, PURLIN_BIF(0), .weight = 2) \
    X(match_literal, PURLIN_BIF(0), .weight = 2)  /* b = a FixedField with its value */ \
    X(match_skip, PURLIN_BIF(0), .weight = 2)  /* b = a number of bits */ \
    X(match_size, PURLIN_BIF(0), .weight = 2)  /* b bits are left */ \
    X(match_ensure, PURLIN_BIF(0), .weight = 2)  /* b = a MatchBounds, which what is left must meet */ \
    X(match_segment, PURLIN_BIF(0), .weight = 6)  /* b = the state, a Segment and its size */ \
    X(match_utf8, PURLIN_BIF(0), .weight = 2) \
    X(get_position, PURLIN_BIF(0), .weight = 2) \
    X(set_position, PURLIN_BIF(0), .weight = 2) \
    X(match_tail, PURLIN_BIF(0), .weight = 2) \
    /* b = a count, and for each segment a Segment, a value and a size */ \
    X(build_binary, PURLIN_BIF(0), .weight = 6)
// clang-format on

enum class Op : uint8_t {
#define PURLIN_OP(name, ...) name,
    PURLIN_OPS(PURLIN_OP)
#undef PURLIN_OP
};

inline constexpr std::array op_traits = [] {
    using namespace effect;
    using enum Role;
#define PURLIN_OP(name, ...) OpTraits{__VA_ARGS__},
    return std::array{PURLIN_OPS(PURLIN_OP)};
#undef PURLIN_OP
}();

constexpr const OpTraits& traits(Op op) { return op_traits[static_cast<size_t>(op)]; }

constexpr bool is_call(Op op) { return traits(op).has(effect::calls); }
constexpr bool is_tail_call(Op op) { return traits(op).has(effect::calls | effect::leaves); }
constexpr bool is_bif(Op op) { return traits(op).has(effect::is_native) && !is_call(op); }
constexpr bool is_arithmetic(Op op) { return traits(op).numbers != Numbers::none; }
/// Whether the next instruction can follow this one.
constexpr bool falls_through(Op op) { return !traits(op).has(effect::ends); }

/// What a comparison asks.
struct Relation {
    bool is_order;  // or else equality
    bool is_exact;
    bool is_negated;
};

constexpr Relation relation_of(Op comparison) {
    return {.is_order = comparison == Op::is_less || comparison == Op::is_not_less,
            .is_exact = comparison == Op::is_exact || comparison == Op::is_not_exact,
            .is_negated = comparison == Op::is_not_less || comparison == Op::is_not_equal ||
                          comparison == Op::is_not_exact};
}

enum class TypeTest : uint8_t {
    nil,
    cons,
    list,
    atom,
    boolean,
    integer,
    float_,
    number,
    tuple,
    map,
    fun,
    binary,
    bitstring,
    pid,
    port,
    ref,
    record
};
inline constexpr size_t type_test_count = static_cast<size_t>(TypeTest::record) + 1;

/// What the compiler allows an update to do instead of copying.
enum class UpdateHint : uint8_t {
    copy,
    reuse,     // give the original if no value changes
    in_place,  // change the original, to which nothing else refers
};

enum class Failure : uint8_t {
    function_clause,
    badmatch,
    case_clause,
    try_clause,
    badrecord,
    if_clause,
    reraise,  // a = a raw stack trace, which has the class, and b = the reason
    not_implemented,
    damaged_code,
};

}  // namespace purlin::vm
