#include "vm/memory/collection.hpp"

#include <bit>

#include "vm/term/layout.hpp"
#include "vm/term/literal.hpp"

namespace purlin::vm {
namespace {

/// A moved cons cell has this for its head, and its new self for its tail. A moved boxed object has its new
/// self in place of its header.
inline constexpr Term moved_cell = Term::from_raw(tag::header);

struct Range {
    Word begin = 0;
    Word bytes = 0;

    Range() = default;
    Range(const Term* first, size_t words)
        : begin(reinterpret_cast<Word>(first)), bytes(words * sizeof(Term)) {}
    bool contains(Term pointer) const { return pointer.raw() - begin < bytes; }
};

[[gnu::always_inline]] inline Term move_to(Term term, Term*& top) {
    Term* const copy = top;
    if (term.is_cons()) {
        Term* cell = term.cell();
        if (cell[0] == moved_cell) return cell[1];
        copy[0] = cell[0];
        copy[1] = cell[1];
        top = copy + 2;
        cell[0] = moved_cell;
        return cell[1] = Term::cons_at(copy);
    }
    Term* object = term.object();
    if (!object[0].is_header()) return object[0];
    const size_t words = header_words(object[0].raw()) + 1;
    copy_words(copy, object, words);
    top = copy + words;
    return object[0] = Term::boxed_at(copy);
}

/// Moves all that is neither in `stays` nor a literal to one place.
struct Mover {
    Range stays;
    Range literals;
    Term* top;

    [[gnu::always_inline]] Term forward(Term term) {
        return stays.contains(term) || literals.contains(term) ? term : move_to(term, top);
    }
};

/// As that, but `survivors` go to a place of their own.
struct AgeingMover : Mover {
    Range survivors;
    Term* old_top;

    [[gnu::always_inline]] Term forward(Term term) {
        return survivors.contains(term) ? move_to(term, old_top) : Mover::forward(term);
    }
};

/// Whether a word is the header of an object that has words other than terms. It takes one comparison, since
/// whether a word is a header at all cannot be predicted.
bool starts_raw_words(Term word) {
    constexpr Word first = make_header(Kind::slice, 0);
    constexpr Word kinds_from_first = (tag::byte_mask - first) / 8 + 1;
    return std::rotr(static_cast<uint8_t>(word.raw() - first), tag::bits) < kinds_from_first;
}

// Working on a copy of the mover lets the compiler keep it in registers.

/// Cheney's scan: forwards the fields of everything from `next` on, until it has caught up with the mover.
template <typename AnyMover>
void scan(Term* next, AnyMover& shared) {
    AnyMover mover = shared;
    for (; next != mover.top; ++next) {
        const Term word = *next;
        if (word.is_pointer()) {
            *next = mover.forward(word);
        } else if (starts_raw_words(word)) [[unlikely]] {
            if (header_kind(word.raw()) == Kind::match_state) {
                auto& state = reinterpret_cast<MatchState&>(*next);
                state.owner = mover.forward(state.owner);
                if (state.owner.kind() == Kind::heap_binary) state.base = state.owner.as<HeapBinary>().data();
                next += MatchState::words - 1;
            } else {
                next += raw_words(word.raw());
            }
        }
    }
    shared = mover;
}

template <typename AnyMover>
void move_roots(std::span<Term> roots, AnyMover& shared) {
    AnyMover mover = shared;
    for (Term& root : roots) {
        if (root.is_pointer()) root = mover.forward(root);
    }
    shared = mover;
}

Range literal_range() {
    return {reinterpret_cast<const Term*>(literal_space_begin), literal_space_bytes / sizeof(Term)};
}

/// Releases the handles that did not move, and gives the copies of the others to `keep`.
template <typename Keep>
void sweep(Handle* handles, Keep keep) {
    for (; handles; handles = handles->next) {
        const Term first_word = Term::from_raw(handles->header);
        if (first_word.is_header())
            handles->target->release();
        else
            keep(first_word.as<Handle>());
    }
}

int64_t weight_of(const Handle& handle) { return static_cast<int64_t>(handle.target->weight()); }

}  // namespace

void Collection::minor(ProcessHeap& heap, RootSet roots, size_t capacity) {
    Heap::Chunk* oldest = heap.chunks_;
    while (oldest && oldest->previous) oldest = oldest->previous;
    Heap::Chunk* young = Heap::Chunk::allocate(capacity, nullptr, heap.survivor_words_);
    const Range old = heap.old_ ? Range(heap.old_->begin(), heap.old_->capacity) : Range();
    AgeingMover mover{{old, literal_range(), young->begin()},
                      oldest ? Range(oldest->begin(), heap.survivor_words_) : Range(),
                      heap.old_top_};
    roots([&](std::span<Term> run) { move_roots(run, mover); });
    scan(young->begin(), mover);
    // What is promoted points only to terms at least as old, so this adds nothing to the young chunk.
    Mover promoter{old, literal_range(), mover.old_top};
    scan(heap.old_top_, promoter);

    PURLIN_ASSERT(mover.top <= young->end() && (!heap.old_ || promoter.top <= heap.old_->end()));
    int64_t young_weight = 0;
    sweep(std::exchange(heap.handles_, nullptr), [&](Handle& handle) {
        const bool promoted = old.contains(Term::boxed_at(&handle));
        handle.next = std::exchange(promoted ? heap.old_handles_ : heap.handles_, &handle);
        if (promoted)
            heap.old_weight_allowance_ -= weight_of(handle);
        else
            young_weight += weight_of(handle);
    });
    Heap::Chunk::free_all(std::exchange(heap.chunks_, young));
    heap.fresh = heap.top = mover.top;
    heap.old_top_ = promoter.top;
    heap.filled_words_ = 0;
    heap.survivor_words_ = static_cast<size_t>(mover.top - young->begin());
    heap.weight_allowance_ = young_weight;
}

void Collection::promote(ProcessHeap& heap, RootSet roots) {
    Mover mover{{heap.old_->begin(), heap.old_->capacity}, literal_range(), heap.old_top_};
    roots([&](std::span<Term> run) { move_roots(run, mover); });
    scan(heap.old_top_, mover);

    PURLIN_ASSERT(mover.top <= heap.old_->end());
    sweep(std::exchange(heap.handles_, nullptr), [&](Handle& handle) {
        handle.next = std::exchange(heap.old_handles_, &handle);
        heap.old_weight_allowance_ -= weight_of(handle);
    });
    heap.old_top_ = mover.top;
    heap.empty_nursery();
}

void Collection::major(ProcessHeap& heap, RootSet roots, size_t capacity) {
    Heap::Chunk* old = Heap::Chunk::allocate(capacity, nullptr, heap.old_words() + heap.young_words());
    Mover mover{{}, literal_range(), old->begin()};
    roots([&](std::span<Term> run) { move_roots(run, mover); });
    scan(old->begin(), mover);

    PURLIN_ASSERT(mover.top <= old->end());
    Handle* kept = nullptr;
    int64_t weight = 0;
    for (Handle** list : {&heap.handles_, &heap.old_handles_}) {
        sweep(std::exchange(*list, nullptr), [&](Handle& handle) {
            handle.next = std::exchange(kept, &handle);
            weight += weight_of(handle);
        });
    }
    heap.empty_nursery();
    Heap::Chunk::free_all(std::exchange(heap.old_, old));
    heap.old_top_ = mover.top;
    heap.old_handles_ = kept;

    heap.old_weight_allowance_ = weight;
}

}  // namespace purlin::vm
