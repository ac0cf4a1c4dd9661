#pragma once

#include <memory>
#include <span>

#include "vm/term/heap.hpp"

namespace purlin::vm {

// Packing lays terms out in one block that points only into itself and to literals. Such a block can be
// read in place, and goes back into a heap in one linear pass.

/// Literals may be shared only by what ends up in a process, where they are found when their code is purged.
/// Any other value is the number of a verdict: share all but those that it and earlier ones have condemned.
enum class Literals : uint64_t { copy = 0, share = UINT64_MAX };

/// Settles, once for a packed_size and its pack, which literals can be shared at this moment.
Literals literals_for_message();

/// The words that `term` takes when packed. Throws std::bad_alloc for a term too large to exist unshared.
size_t packed_size(Term term, Literals literals);
/// Copies `term` to `top`, which advances by its packed size. The copy's handles are chained to `handles`.
Term pack(Term term, Term*& top, Handle*& handles, Literals literals);
/// Drops the references that a packed block holds.
void release_handles(Handle* handles);

/// Copies a packed block into a heap, and maps terms of the block to their copies.
class Unpacker {
public:
    Unpacker(Heap& heap, std::span<const Term> block);
    Term operator()(Term packed) const {
        return packed.is_pointer() && packed.raw() - begin_ < bytes_ ? Term::from_raw(packed.raw() + shift_)
                                                                     : packed;
    }

private:
    Word begin_;
    Word bytes_;
    Word shift_ = 0;
};

/// A term that belongs to no heap: for tables, timers and C++ state. An immediate takes no allocation.
class OwnedTerm {
public:
    OwnedTerm() = default;
    explicit OwnedTerm(Term term) : term_(term) {
        if (term.is_pointer()) own();
    }
    OwnedTerm(const OwnedTerm& other) : OwnedTerm(other.term_) {}
    OwnedTerm(OwnedTerm&& other) noexcept : term_(std::exchange(other.term_, Term::none())) {}
    OwnedTerm& operator=(OwnedTerm other) noexcept {
        std::swap(term_, other.term_);
        return *this;
    }
    ~OwnedTerm() {
        if (term_.is_pointer()) free_block();
    }

    /// For reading in place while this object lives. Never store it in a process's heap: use copy_to.
    Term get() const { return term_; }
    Term copy_to(Heap& heap) const { return term_.is_pointer() ? Unpacker(heap, block())(term_) : term_; }
    size_t words() const { return term_.is_pointer() ? block().size() : 0; }

private:
    /// Precedes the packed words, of which the root object is the first.
    struct Prefix {
        size_t words;
        Handle* handles;
    };

    Prefix& prefix() const { return reinterpret_cast<Prefix*>(term_.address())[-1]; }
    std::span<const Term> block() const { return {term_.address(), prefix().words}; }
    void own();
    void free_block();

    Term term_ = Term::none();
};

}  // namespace purlin::vm
