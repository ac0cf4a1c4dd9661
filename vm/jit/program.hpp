#pragma once

// What a node says to its compiler process, and hears back.

#include <cstdint>
#include <string>
#include <string_view>

namespace purlin::vm::jit {

enum class Binary : uint8_t {
    add,
    subtract,
    multiply,
    divide,
    remainder,
    bit_and,
    bit_or,
    bit_xor,
    shift_left,
    shift_right,
    shift_right_unsigned,
    equal,
    not_equal,
    less,
    not_less,
    below,
    not_below,
};
enum class Unary : uint8_t {
    negate,
    absolute,
    square_root,
    swap_bytes,
    logical_not,
    to_bits,
    from_bits,
    to_single_bits,
    from_single_bits,
    to_double
};
enum class Odds : uint8_t { even, likely, unlikely };
enum class Ordering : uint8_t { relaxed, acquire };

/// The parameters of a Handler.
inline constexpr size_t handler_parameters = 11;

/// A program is a run of steps, each followed by its operands: the calls that were made of an Emitter. Values
/// and blocks are numbered from 1 as they are made.
enum class Step : uint8_t {
    begin_entry,
    new_block,
    move_to,
    jump,
    branch,
    select_case,
    tail_call,
    tail_call_entry,
    call,
    word,
    undefined,
    real,
    condition,
    symbol,
    load,
    load_shared,
    store,
    binary,
    unary,
    checked,
    rotate_left,
    choose,
    phi,
    extend_phi,
    finish,
};

/// Numbers take seven bits a byte, low ones first.
inline void put_number(std::string& program, uint64_t number) {
    for (; number >= 0x80; number >>= 7) program.push_back(static_cast<char>(number | 0x80));
    program.push_back(static_cast<char>(number));
}

inline uint64_t take_number(std::string_view& program) {
    uint64_t number = 0;
    for (unsigned shift = 0;; shift += 7) {
        const auto byte = static_cast<uint8_t>(program.at(0));
        program.remove_prefix(1);
        number |= uint64_t{byte & 0x7FU} << shift;
        if (byte < 0x80) return number;
    }
}

/// A program follows it.
struct Request {
    /// Changes with anything in this file, since Purlin may be upgraded under a running node.
    static constexpr uint32_t current_format = 1;

    uint32_t format = current_format;
    uint32_t is_hurried = 0;
    uint64_t size = 0;
};

/// An image follows it, or the reason why there is none. An image runs at any address. It ends with 32-bit
/// offsets: that of each entry, and then that of the table of symbols.
struct Reply {
    uint32_t has_image = 0;
    uint32_t microseconds = 0;  // of processor time
    uint64_t size = 0;
};

}  // namespace purlin::vm::jit
