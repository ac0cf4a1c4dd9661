#pragma once

#include <concepts>
#include <span>
#include <string_view>

#include "vm/term/shared.hpp"
#include "vm/term/tuple.hpp"

namespace purlin::vm {

/// Where terms are built. Allocation never moves anything: a full heap grows by another chunk. A process's
/// heap is collected at its next safe point; a plain `Heap` is a scratch arena for any thread, freed whole.
/// When memory runs out it throws std::bad_alloc, which a native's caller sees as system_limit.
class Heap {
public:
    Heap() = default;
    virtual ~Heap() { clear(); }
    Heap(const Heap&) = delete;
    Heap& operator=(const Heap&) = delete;

    /// Uninitialised words. Those that no live term points to are never read.
    Term* allocate(size_t words) {
        if (words > static_cast<size_t>(limit - top)) [[unlikely]]
            make_room(words);
        return std::exchange(top, top + words);
    }
    /// A boxed object with `words` uninitialised words after its header.
    Term allocate_object(Kind kind, size_t words) {
        Term* object = allocate(words + 1);
        object[0] = Term::from_raw(make_header(kind, words));
        return Term::boxed_at(object);
    }
    /// The caller fills in every element.
    Tuple allocate_tuple(size_t size) { return Tuple(allocate_object(Kind::tuple, size)); }

    Term make_cons(Term head, Term tail) {
        Term* cell = allocate(2);
        cell[0] = head;
        cell[1] = tail;
        return Term::cons_at(cell);
    }
    template <std::convertible_to<Term>... Elements>
    Term make_tuple(Elements... elements) {
        const Tuple tuple = allocate_tuple(sizeof...(elements));
        [[maybe_unused]] Term* next = tuple.begin();
        ((*next++ = elements), ...);
        return tuple;
    }
    Term make_tuple(std::span<const Term> elements);
    Term make_list(std::span<const Term> elements, Term tail = Term::nil());
    Term make_list(std::initializer_list<Term> elements) {
        return make_list({elements.begin(), elements.size()});
    }
    /// A list of `count` elements in one allocation. `element(i)` is called in order, and must not allocate.
    template <typename Element>
    Term generate_list(size_t count, Term tail, Element element) {
        if (count == 0) return tail;
        Term* const cells = allocate(2 * count);
        for (size_t i = 0; i < count; ++i) {
            cells[2 * i] = element(i);
            cells[2 * i + 1] = Term::cons_at(cells + 2 * i + 2);
        }
        cells[2 * count - 1] = tail;
        return Term::cons_at(cells);
    }
    /// A list with one element for each byte.
    Term make_string(std::string_view bytes, Term tail = Term::nil());

    template <std::integral Integer>
    Term make_integer(Integer value) {
        if (std::cmp_less_equal(+value, Term::max_small) && std::cmp_greater_equal(+value, Term::min_small))
            [[likely]]
            return Term::small(value);
        const bool negative = std::cmp_less(+value, 0);
        return make_one_limb(negative, negative ? -static_cast<Word>(value) : static_cast<Word>(value));
    }
    /// `value` must be finite.
    Term make_float(double value) {
        const Term word = Term::from_raw(flonum::encode(value));
        if (word.is_flonum()) [[likely]]
            return word;
        const Term boxed = allocate_object(Kind::boxed_float, 1);
        boxed.object()[1] = Term::from_raw(std::bit_cast<Word>(value));
        return boxed;
    }

    Term make_binary(std::span<const uint8_t> bytes);
    Term make_binary(std::string_view bytes);
    /// A binary of part of `buffer`, without copying.
    Term make_binary(Ref<Buffer> buffer, size_t offset, size_t size);
    struct NewBinary {
        Term term;
        uint8_t* data;
    };
    /// The caller fills in the bytes.
    NewBinary allocate_binary(size_t size) { return allocate_bitstring(size * 8); }
    NewBinary allocate_bitstring(size_t bits);

    /// Takes over one reference to `target`.
    Term make_handle(Kind kind, Shared* target, Word detail);
    /// Chains a handle that was copied into this heap and already holds its reference.
    void track(Handle& handle);

    /// A deep copy of `term` from anywhere, sharing literals.
    Term copy(Term term);
    /// Frees every term.
    void clear();
    /// Makes `limit - top` at least `words`.
    void make_room(size_t words);

    // The allocation window. Running code keeps `top` in a register and reads `limit` directly.
    Term* top = nullptr;
    Term* limit = nullptr;
    /// Terms from here to `top` have met no collection, so they may be changed to point at newer ones.
    Term* fresh = nullptr;

protected:
    friend class Collection;

    struct Chunk {
        Chunk* previous;
        size_t capacity;
        Term* begin() { return reinterpret_cast<Term*>(this + 1); }
        Term* end() { return begin() + capacity; }
        /// The first `sure_words` will soon be used, and the others perhaps never.
        static Chunk* allocate(size_t capacity, Chunk* previous, size_t sure_words = SIZE_MAX);
        static void free_all(Chunk* newest);
    };

    /// Told when the heap has outgrown its first chunk, or keeps too many bytes alive outside itself.
    virtual void on_pressure() {}

    Chunk* chunks_ = nullptr;  // newest first
    Handle* handles_ = nullptr;
    size_t filled_words_ = 0;  // in all chunks but the newest
    int64_t weight_allowance_ = INT64_MAX;

private:
    Term make_one_limb(bool negative, Word magnitude);
};

}  // namespace purlin::vm
