#include "vm/memory/collection.hpp"

#include <algorithm>

#include "vm/term/layout.hpp"
#include "vm/term/literal.hpp"

namespace purlin::vm {
namespace {

/// A moved cons cell has this for its head, and its new self for its tail. A moved boxed object has its new
/// self in place of its header.
constexpr Term moved_cell = Term::from_raw(tag::header);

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

/// Cheney's scan: forwards the fields of everything from `next` to `top`, which `forward` advances.
template <typename Forward>
[[gnu::always_inline]] inline void scan(Term* next, Term* const& top, Forward forward) {
    for (; next != top; ++next) {
        const Term word = *next;
        if (word.is_pointer()) {
            *next = forward(word);
        } else if (word.is_header() && header_kind(word.raw()) >= Kind::slice) [[unlikely]] {
            if (header_kind(word.raw()) == Kind::match_state) {
                auto& state = reinterpret_cast<MatchState&>(*next);
                state.owner = forward(state.owner);
                if (state.owner.kind() == Kind::heap_binary) state.base = state.owner.as<HeapBinary>().data();
                next += MatchState::words - 1;
            } else {
                next += raw_words(word.raw());
            }
        }
    }
}

/// Forwards the roots. The copy of `mover` lets the compiler keep its state in registers.
template <typename Mover>
void move_roots(RootSet roots, Mover& mover) {
    roots([&mover](std::span<Term> run) {
        Mover local = mover;
        for (Term& root : run) {
            if (root.is_pointer()) root = local.forward(root);
        }
        mover = local;
    });
}

struct MinorMover {
    Range old;
    Range survivors;
    Range literals;
    Term* young_top;
    Term* old_top;

    [[gnu::always_inline]] Term forward(Term term) {
        if (survivors.contains(term)) return move_to(term, old_top);
        return old.contains(term) || literals.contains(term) ? term : move_to(term, young_top);
    }
};

struct MajorMover {
    Range literals;
    Term* top;

    [[gnu::always_inline]] Term forward(Term term) {
        return literals.contains(term) ? term : move_to(term, top);
    }
};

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
    Heap::Chunk* young = Heap::Chunk::allocate(capacity, nullptr);
    const Range old = heap.old_ ? Range(heap.old_->begin(), heap.old_->capacity) : Range();
    MinorMover shared{old, oldest ? Range(oldest->begin(), heap.survivor_words_) : Range(), literal_range(),
                      young->begin(), heap.old_top_};
    move_roots(roots, shared);

    MinorMover mover = shared;
    scan(young->begin(), mover.young_top, [&](Term term) { return mover.forward(term); });
    // What is promoted points only to terms at least as old, so this adds nothing to the young chunk.
    scan(heap.old_top_, mover.old_top,
         [&](Term term) { return mover.survivors.contains(term) ? move_to(term, mover.old_top) : term; });

    PURLIN_ASSERT(mover.young_top <= young->end() && (!heap.old_ || mover.old_top <= heap.old_->end()));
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
    heap.fresh = heap.top = mover.young_top;
    heap.old_top_ = mover.old_top;
    heap.filled_words_ = 0;
    heap.survivor_words_ = static_cast<size_t>(mover.young_top - young->begin());
    heap.weight_allowance_ = young_weight;
}

void Collection::major(ProcessHeap& heap, RootSet roots, size_t capacity) {
    Heap::Chunk* old = Heap::Chunk::allocate(capacity, nullptr);
    MajorMover shared{literal_range(), old->begin()};
    move_roots(roots, shared);
    MajorMover mover = shared;
    scan(old->begin(), mover.top, [&](Term term) { return mover.forward(term); });

    PURLIN_ASSERT(mover.top <= old->end());
    Handle* kept = nullptr;
    int64_t weight = 0;
    for (Handle** list : {&heap.handles_, &heap.old_handles_}) {
        sweep(std::exchange(*list, nullptr), [&](Handle& handle) {
            handle.next = std::exchange(kept, &handle);
            weight += weight_of(handle);
        });
    }
    heap.clear();
    Heap::Chunk::free_all(std::exchange(heap.old_, old));
    heap.old_top_ = mover.top;
    heap.old_handles_ = kept;
    heap.survivor_words_ = 0;
    heap.weight_allowance_ = 0;
    heap.old_weight_allowance_ = weight;
}

}  // namespace purlin::vm
