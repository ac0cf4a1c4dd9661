#pragma once

#include <cstdint>

namespace purlin::vm {

// The VM's own instruction set, to which the decoder reduces BEAM's. `a` and `b` are read and `c` is
// written unless said otherwise; "else" is a jump. Comments here are C style because this is a macro.
// clang-format off
#define PURLIN_OPS(X) \
    X(function_start)    /* never run; a = the Function */ \
    X(move)              /* c = a */ \
    X(swap)              /* exchanges a and c */ \
    X(kill)              /* sets each Y register of list b to [] */ \
    X(get_list)          /* b = hd(a), c = tl(a) */ \
    X(get_field)         /* c = the word b - 8 bytes from the tagged pointer a */ \
    X(set_field)         /* stores b at d - 8 bytes from the tagged pointer a */ \
    X(put_list)          /* c = [a | b] */ \
    X(put_object)        /* c = a tuple, map or fun with header a and the words of list b */ \
    X(allocate)          /* pushes a frame of a slots */ \
    X(deallocate)        /* pops a slots; n = 1 if the frame remains */ \
    X(update_tuple)      /* c = a, whose header is d, with each place of list b set to its value; n = an UpdateHint */ \
    X(is_type)           /* a passes TypeTest n, else */ \
    X(has_header)        /* a is boxed with header b, else */ \
    X(is_tagged_tuple)   /* a is boxed with header b and starts with the atom d, else */ \
    X(is_less)           /* a < b, else */ \
    X(is_not_less)       /* a >= b, else */ \
    X(is_equal)          /* a == b, else */ \
    X(is_not_equal)      /* a /= b, else */ \
    X(is_exact)          /* a =:= b, else */ \
    X(is_not_exact)      /* a =/= b, else */ \
    X(select_value)      /* jumps by the word a in table b, else */ \
    X(select_header)     /* jumps by the header of a in table b, else */ \
    X(jump) \
    X(call)              /* the Function a, with n arguments; a resume follows each call */ \
    X(tail_call) \
    X(call_export)       /* the Export a */ \
    X(tail_call_export) \
    X(call_fun)          /* the fun a; d is a word in which the interpreter notes what was called */ \
    X(tail_call_fun) \
    X(apply)             /* the function named by the two X registers after the arguments */ \
    X(tail_apply) \
    X(call_native)       /* the Native d */ \
    X(resume)            /* where a call returns to */ \
    X(return_) \
    X(fail)              /* raises Failure n with a and b */ \
    X(peek_message)      /* c = the message at the cursor, else */ \
    X(wait)              /* sleeps, and then jumps; it loses the X registers, but a timeout in the first if it jumps to itself */ \
    X(wait_timeout)      /* as wait, but goes on to the next instruction after a milliseconds */ \
    /* Each of the rest means: c = the Native d of a and b, or of list b. If that fails it jumps, or raises */ \
    /* if it has no label. Those after `bif` only tell the tiers that they may try a short cut first. */ \
    X(bif) X(add) X(subtract) X(multiply) X(divide) X(int_divide) X(remainder) X(bit_and) X(bit_or) X(bit_xor) \
    X(shift_left) X(shift_right) X(bit_not) X(negate) X(abs) X(to_float) X(square_root) \
    X(boolean_and) X(boolean_or) X(boolean_not) X(element) X(set_element) X(head) X(tail) X(tuple_size) \
    X(byte_size) X(bit_size) X(self) X(has_arity) \
    X(map_get)           /* the key a of the map b; n is where the interpreter last found it */ \
    X(map_put)           /* b = the map, a count, keys and values; n = 1 if the keys must exist */ \
    X(start_match) \
    X(match_integer)     /* b = a FixedField; n = 1, here and in the next two, if the bits are sure to be there */ \
    X(match_literal)     /* b = a FixedField with its value */ \
    X(match_skip)        /* b = a number of bits */ \
    X(match_size)        /* b bits are left */ \
    X(match_ensure)      /* b = a MatchBounds, which what is left must meet */ \
    X(match_segment)     /* b = the state, a Segment and its size */ \
    X(match_utf8) X(get_position) X(set_position) X(match_tail) X(build_binary)
// clang-format on

enum class Op : uint8_t {
#define PURLIN_OP(name) name,
    PURLIN_OPS(PURLIN_OP)
#undef PURLIN_OP
        count
};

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

constexpr bool is_bif(Op op) { return op >= Op::bif; }
constexpr bool is_arithmetic(Op op) { return op >= Op::add && op <= Op::square_root; }
constexpr bool is_comparison(Op op) { return op >= Op::is_less && op <= Op::is_not_exact; }
constexpr bool is_call(Op op) { return op >= Op::call && op <= Op::call_native; }
constexpr bool is_tail_call(Op op) {
    return op == Op::tail_call || op == Op::tail_call_export || op == Op::tail_call_fun ||
           op == Op::tail_apply;
}
/// Whether the next instruction can follow this one.
constexpr bool falls_through(Op op) {
    return !is_tail_call(op) && op != Op::jump && op != Op::select_value && op != Op::select_header &&
           op != Op::return_ && op != Op::fail && op != Op::wait;
}

}  // namespace purlin::vm
