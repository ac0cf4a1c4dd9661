#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>

#include "vm/support/invariant.hpp"

namespace purlin::vm {

using Word = uint64_t;

/// The low bits of a word say what it is:
///
///     000 small integer    001 cons pointer     101 object header (heap only)
///     100 other immediate  011 boxed pointer    111 return address (stack only)
///     x10 float
namespace tag {
inline constexpr Word bits = 3, mask = 7;
inline constexpr Word small = 0, cons = 1, flonum = 2, boxed = 3, immediate = 4, header = 5, continuation = 7;
/// Immediates and headers use the whole low byte and carry their payload above it.
inline constexpr Word byte_bits = 8, byte_mask = 0xFF;
inline constexpr Word atom = 0x04, pid = 0x0C, port = 0x14, ref = 0x1C, nil = 0x24, none = 0x2C,
                      catcher = 0x34;
}  // namespace tag

/// What a boxed object is. Kinds before `slice` hold only terms, which lets scans pass over their headers.
enum class Kind : uint8_t {
    tuple,
    flat_map,
    hash_map,
    map_node,
    record,
    fun,
    alias_ref,
    slice,
    match_state,
    heap_binary,
    positive_bignum,
    negative_bignum,
    boxed_float,
    external_pid,
    external_port,
    external_ref,
    resource,
    buffer,
};

/// The first word of a boxed object: its kind, and how many words follow.
constexpr Word make_header(Kind kind, size_t words) {
    return words << tag::byte_bits | static_cast<Word>(kind) << tag::bits | tag::header;
}
constexpr Kind header_kind(Word header) { return static_cast<Kind>((header & tag::byte_mask) >> tag::bits); }
constexpr size_t header_words(Word header) { return header >> tag::byte_bits; }

/// Floats between 2^-127 and 2^129 in magnitude, and zero, fit in a word. Adding the bias makes two
/// exponent bits equal the tag for exactly those, and the rotation moves them into place.
namespace flonum {
inline constexpr Word bias = (Word{1} << 59) + (tag::flonum << 60);
inline constexpr int rotation = 4;
constexpr Word encode(double value) { return std::rotl(std::bit_cast<Word>(value) + bias, rotation); }
constexpr double decode(Word word) { return std::bit_cast<double>(std::rotr(word, rotation) - bias); }
}  // namespace flonum

/// An Erlang value. `==` compares words, which is `=:=` only when one side is a small integer, an atom or
/// another `is_word_comparable` term; see compare.hpp. `Term{}` is the integer 0.
class Term {
public:
    static constexpr int64_t max_small = (int64_t{1} << 60) - 1;
    static constexpr int64_t min_small = -max_small - 1;

    Term() = default;
    static constexpr Term from_raw(Word word) { return Term(word); }
    static constexpr bool fits_small(int64_t value) { return value >= min_small && value <= max_small; }
    /// `value` must fit; Heap::make_integer takes any.
    template <typename Integer>
    static constexpr Term small(Integer value) {
        return Term(static_cast<Word>(value) << tag::bits);
    }
    static constexpr Term nil() { return Term(tag::nil); }
    /// No value: a missing key, a failed parse. It never reaches Erlang code.
    static constexpr Term none() { return Term(tag::none); }
    static constexpr Term atom_at(size_t index) { return immediate(tag::atom, index); }
    static constexpr Term boolean(bool value) { return atom_at(value ? 1 : 0); }
    static constexpr Term local_pid(uint64_t number) { return immediate(tag::pid, number); }
    static constexpr Term local_port(uint64_t number) { return immediate(tag::port, number); }
    static constexpr Term plain_ref(uint64_t number) { return immediate(tag::ref, number); }
    static constexpr Term immediate(Word low_byte, uint64_t payload) {
        return Term(payload << tag::byte_bits | low_byte);
    }
    static Term cons_at(const void* cell) { return Term(reinterpret_cast<Word>(cell) + tag::cons); }
    static Term boxed_at(const void* object) { return Term(reinterpret_cast<Word>(object) + tag::boxed); }

    constexpr Word raw() const { return word_; }
    constexpr bool operator==(const Term&) const = default;

    constexpr bool is_small() const { return (word_ & tag::mask) == tag::small; }
    constexpr bool is_cons() const { return (word_ & tag::mask) == tag::cons; }
    constexpr bool is_boxed() const { return (word_ & tag::mask) == tag::boxed; }
    constexpr bool is_pointer() const { return (word_ & 5) == 1; }
    constexpr bool is_flonum() const { return (word_ & 3) == tag::flonum; }
    constexpr bool is_header() const { return (word_ & tag::mask) == tag::header; }
    /// Floats are left out because 0.0 =:= -0.0 on some releases.
    constexpr bool is_word_comparable() const { return (word_ & 3) == 0; }
    constexpr bool is_nil() const { return word_ == tag::nil; }
    constexpr bool is_none() const { return word_ == tag::none; }
    constexpr bool is_list() const { return is_cons() || is_nil(); }
    constexpr bool is_atom() const { return has_byte(tag::atom); }
    constexpr bool is_boolean() const { return *this == boolean(true) || *this == boolean(false); }
    constexpr bool is_local_pid() const { return has_byte(tag::pid); }
    constexpr bool is_local_port() const { return has_byte(tag::port); }
    constexpr bool is_plain_ref() const { return has_byte(tag::ref); }
    constexpr bool has_byte(Word low_byte) const { return (word_ & tag::byte_mask) == low_byte; }

    bool is(Kind wanted) const { return is_boxed() && (header() & tag::byte_mask) == make_header(wanted, 0); }
    bool is_tuple() const { return is(Kind::tuple); }
    bool is_tuple(size_t size) const { return is_boxed() && header() == make_header(Kind::tuple, size); }
    bool is_map() const { return is_either(Kind::flat_map, Kind::hash_map); }
    bool is_fun() const { return is(Kind::fun); }
    bool is_record() const { return is(Kind::record); }
    bool is_bignum() const { return is_either(Kind::positive_bignum, Kind::negative_bignum); }
    bool is_integer() const { return is_small() || is_bignum(); }
    bool is_float() const { return is_flonum() || is(Kind::boxed_float); }
    bool is_number() const { return is_integer() || is_float(); }
    bool is_bitstring() const { return is_either(Kind::slice, Kind::heap_binary); }
    /// Both kinds of bitstring keep their size in bits in the word after the header.
    bool is_binary() const { return is_bitstring() && object()[1].word_ % 8 == 0; }
    bool is_pid() const { return is_local_pid() || is(Kind::external_pid); }
    bool is_port() const { return is_local_port() || is(Kind::external_port); }
    bool is_local_ref() const { return is_plain_ref() || is_either(Kind::alias_ref, Kind::resource); }
    bool is_ref() const { return is_local_ref() || is(Kind::external_ref); }
    /// A pid, port or reference of another node, or of an earlier incarnation of this one.
    bool is_external() const {
        return is_boxed() && kind() >= Kind::external_pid && kind() <= Kind::external_ref;
    }

    constexpr int64_t small_value() const { return static_cast<int64_t>(word_) >> tag::bits; }
    /// An atom's index, or the number of a local pid, local port or plain reference.
    constexpr uint64_t payload() const { return word_ >> tag::byte_bits; }
    double float_value() const {
        return is_flonum() ? flonum::decode(word_) : std::bit_cast<double>(object()[1].word_);
    }

    Term* cell() const { return reinterpret_cast<Term*>(word_ - tag::cons); }
    Term head() const { return PURLIN_ASSERT_HOT(is_cons()), cell()[0]; }
    Term tail() const { return PURLIN_ASSERT_HOT(is_cons()), cell()[1]; }

    /// The words of a boxed object, header first.
    Term* object() const { return reinterpret_cast<Term*>(word_ - tag::boxed); }
    template <typename Layout>
    Layout& as() const {
        return *reinterpret_cast<Layout*>(word_ - tag::boxed);
    }
    Word header() const { return PURLIN_ASSERT_HOT(is_boxed() && object()->is_header()), object()->word_; }
    Kind kind() const { return header_kind(header()); }
    /// Where a cons or boxed term points.
    Term* address() const { return reinterpret_cast<Term*>(word_ & ~tag::mask); }

private:
    constexpr explicit Term(Word word) : word_(word) {}
    bool is_either(Kind one, Kind other) const { return is_boxed() && (kind() == one || kind() == other); }

    Word word_;
};

}  // namespace purlin::vm
