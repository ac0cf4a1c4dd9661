#pragma once

#include "vm/term/bits.hpp"
#include "vm/term/shared.hpp"

namespace purlin::vm {

// What a linear scan over heap words needs to know. A word that is not a header is a term.

/// The state of a binary pattern match. Only its position ever changes.
struct MatchState {
    static constexpr size_t words = 5;

    Word header;
    size_t end;
    const uint8_t* base;
    size_t position;
    Term owner;  // a buffer's Handle, or a heap binary, in which case a collection updates `base`
};

/// How many words after `header` are not terms. They come before any that are.
constexpr size_t raw_words(Word header) {
    static_assert(Slice::words == MatchState::words);
    const Kind kind = header_kind(header);
    if (kind < Kind::slice) return 0;
    return kind <= Kind::match_state ? Slice::words - 2 : header_words(header);
}

constexpr bool is_handle(Word header) { return header_kind(header) >= Kind::resource; }

inline size_t words_of(Term pointer) { return pointer.is_cons() ? 2 : 1 + header_words(pointer.header()); }

/// The words of a cell or a boxed object that are terms.
inline std::span<const Term> fields_of(Term pointer) {
    if (pointer.is_cons()) return {pointer.cell(), 2};
    return std::span(pointer.object() + 1, header_words(pointer.header()))
        .subspan(raw_words(pointer.header()));
}

/// Makes the plain copy of a handle hold a reference of its own, and chains it.
inline void share_handle(Handle& copy, Handle*& chain) {
    copy.target->retain();
    copy.next = std::exchange(chain, &copy);
    if (header_kind(copy.header) == Kind::buffer) copy.detail = Handle::not_appendable;
}

/// Copies a boxed object. Most are a few words, for which a plain loop beats memcpy and vector code.
inline void copy_words(Term* to, const Term* from, size_t count) {
#pragma clang loop vectorize(disable) unroll(disable)
    for (size_t i = 0; i < count; ++i) {
        to[i] = from[i];
        asm("");  // keeps the loop from becoming a call
    }
}

}  // namespace purlin::vm
