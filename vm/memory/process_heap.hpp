#pragma once

#include <span>

#include "vm/support/callback.hpp"
#include "vm/support/clock.hpp"
#include "vm/term/heap.hpp"

namespace purlin::vm {

/// The reductions left in a time slice. Running code tests it on entering each function, which is therefore
/// where it can be stopped for a collection.
struct ReductionBudget {
    int64_t left = 0;
    int64_t withheld = 0;

    /// Makes the next test fail without shortening the slice.
    void interrupt() { withheld += std::exchange(left, 0); }
    void restore() { left += std::exchange(withheld, 0); }
};

/// Gives a collection each run of roots, which it updates in place.
using RootVisitor = FunctionRef<void(std::span<Term>)>;
using RootSet = FunctionRef<void(RootVisitor)>;

/// A process's generational, copying heap. Terms never point to younger ones, so it needs no write barrier.
class ProcessHeap final : public Heap {
public:
    static constexpr uint32_t default_min_words = 233;

    struct Request {
        bool major = false;
        bool shrink = false;  // leave no spare room, for a process that is about to sleep long
        uint64_t evicts = 0;  // the verdict whose literals to copy into the heap; implies major
    };

    ProcessHeap() = default;
    ~ProcessHeap() override { release(); }

    /// Starts with room for `words` and a little more.
    void reserve(size_t words);
    /// Frees everything, and forgets all settings.
    void release();
    void collect(RootSet roots, Request request, Nanoseconds now);
    /// Checks every object, and `roots`, which must all be terms. Only right after a collection.
    void verify(RootSet roots) const;

    bool wants_collection() const { return wants_collection_; }
    void request_collection() { on_pressure(); }
    /// False only if no term in this heap points to a literal that is condemned as of `verdict`.
    bool may_refer_to_condemned(uint64_t verdict) const;
    /// Whether shrinking would give back enough to be worth its time.
    bool is_worth_shrinking() const;

    size_t young_capacity() const;
    size_t old_capacity() const { return old_ ? old_->capacity : 0; }
    size_t young_words() const {
        return chunks_ ? filled_words_ + static_cast<size_t>(top - chunks_->begin()) : 0;
    }
    size_t old_words() const { return old_ ? static_cast<size_t>(old_top_ - old_->begin()) : 0; }
    uint32_t minor_collections() const { return minor_collections_; }
    void for_each_handle(FunctionRef<void(const Handle&)> visit) const;

    ReductionBudget budget;
    uint32_t min_words = 0;
    uint32_t fullsweep_after = UINT16_MAX;

private:
    friend class Collection;

    void on_pressure() override {
        wants_collection_ = true;
        if (!off_scheduler) budget.interrupt();
    }

    size_t choose_nursery(Nanoseconds now);
    void collect_major(RootSet roots, Request request, size_t nursery);
    bool copy_condemned(RootSet roots, uint64_t verdict);
    void set_pace(uint32_t words);
    void open_nursery(size_t words);
    /// Once nothing young is live. It keeps the first chunk, for `open_nursery` to use again.
    void empty_nursery();

    Chunk* old_ = nullptr;
    Term* old_top_ = nullptr;
    Handle* old_handles_ = nullptr;
    size_t survivor_words_ = 0;  // at the start of the oldest young chunk; promoted if they survive again
    size_t old_word_limit_ = 0;
    int64_t old_weight_allowance_ = 0;
    int64_t last_collection_time_ = 0;
    uint32_t pace_words_ = 0;  // the nursery that the rate of allocation has earned
    uint32_t minor_collections_ = 0;
    uint32_t last_survivors_ = 0;  // the words that the last minor collection moved out of the nursery
    bool wants_collection_ = false;

public:
    /// Set while a pool thread allocates here, when the budget is not that thread's to touch.
    bool off_scheduler = false;
};

}  // namespace purlin::vm
