#include "vm/memory/process_heap.hpp"

#include <algorithm>

#include "vm/memory/collection.hpp"
#include "vm/term/graph_copy.hpp"
#include "vm/term/layout.hpp"
#include "vm/term/literal.hpp"
#include "vm/term/packing.hpp"
#include "vm/term/verification.hpp"

namespace purlin::vm {
namespace {

constexpr uint32_t base_nursery_words = 256;
/// Two nurseries of this size, the one in use and the one copied to, fit a core's L2 cache.
constexpr uint32_t max_pace_words = 32 * 1024;
constexpr size_t max_survival_words = size_t{1} << 20;
/// A process that goes idle keeps its nursery for a while, so large ones draw on one allowance for the OS
/// process. Each may take only a small part of what is left, so that there is always some for the next.
constexpr uint32_t free_pace_words = 1024;
constexpr int64_t shares_of_allowance = 64;
std::atomic<int64_t> pace_allowance = int64_t{3} << 20;

/// The bytes of binaries that may become garbage between collections.
constexpr int64_t young_weight_step = int64_t{384} << 10;
constexpr int64_t old_weight_step = int64_t{512} << 10;

int64_t drawn_for(uint32_t pace_words) { return pace_words > free_pace_words ? pace_words : 0; }

}  // namespace

void ProcessHeap::reserve(size_t words) {
    constexpr size_t spare_words = 22;
    chunks_ = Chunk::allocate(std::max<size_t>(words + spare_words, min_words), nullptr);
    fresh = top = chunks_->begin();
    limit = chunks_->end();
    weight_allowance_ = young_weight_step;
    old_weight_allowance_ = old_weight_step;
}

void ProcessHeap::release() {
    clear();
    release_handles(std::exchange(old_handles_, nullptr));
    Chunk::free_all(std::exchange(old_, nullptr));
    set_pace(0);
    old_top_ = nullptr;
    survivor_words_ = old_word_limit_ = 0;
    last_collection_time_ = 0;
    min_words = minor_collections_ = last_survivors_ = 0;
    fullsweep_after = UINT16_MAX;
    wants_collection_ = off_scheduler = false;
}

void ProcessHeap::set_pace(uint32_t words) {
    const int64_t extra = drawn_for(words) - drawn_for(pace_words_);
    if (extra > 0 && pace_allowance.load(std::memory_order_relaxed) < shares_of_allowance * words) return;
    if (extra != 0) pace_allowance.fetch_sub(extra, std::memory_order_relaxed);
    pace_words_ = words;
}

/// The nursery follows the rate of allocation, so a busy process collects rarely and a quiet one stays small.
size_t ProcessHeap::choose_nursery(Nanoseconds now) {
    const Nanoseconds interval = now - std::exchange(last_collection_time_, now);
    const uint32_t pace = std::max(pace_words_, base_nursery_words);
    if (interval < 250 * microsecond)
        set_pace(std::min(2 * pace, max_pace_words));
    else if (interval > 20 * millisecond)
        set_pace(pace / 2);
    // When much survives, more time to die saves copying; the heap's own size bounds what that may cost.
    const size_t for_survival =
        std::min({8 * size_t{last_survivors_}, (survivor_words_ + old_words()) / 2, max_survival_words});
    return std::max<size_t>({base_nursery_words, pace_words_, min_words, std::bit_floor(for_survival)});
}

void ProcessHeap::empty_nursery() {
    while (chunks_ && chunks_->previous) {
        Chunk* added = std::exchange(chunks_, chunks_->previous);
        added->previous = nullptr;
        Chunk::free_all(added);
    }
    fresh = top = limit = chunks_ ? chunks_->begin() : nullptr;
    filled_words_ = survivor_words_ = 0;
    weight_allowance_ = 0;
}

/// Makes about `words` available. The last eighth lies past `limit`, for the way to the next safe point.
void ProcessHeap::open_nursery(size_t words) {
    if (chunks_ && top == chunks_->begin() && (chunks_->capacity < words || chunks_->capacity > 2 * words))
        clear();
    if (!chunks_ || static_cast<size_t>(chunks_->end() - top) < words / 2) {
        filled_words_ = young_words();
        chunks_ = Chunk::allocate(words, chunks_);
        fresh = top = chunks_->begin();
    }
    const size_t room = std::min(words, static_cast<size_t>(chunks_->end() - top));
    limit = top + (room - room / 8);
}

void ProcessHeap::collect_major(RootSet roots, Request request, size_t nursery) {
    // Large blocks cost only the pages that get used, so the worst case can be asked for.
    const bool is_large = nursery > max_pace_words;
    const auto limit_for = [&](size_t live) {
        return request.shrink ? live : is_large ? 5 * live / 2 + nursery / 4 : 3 * live + nursery;
    };
    const size_t most = young_words() + old_words();
    Collection::major(*this, roots, request.shrink ? most : 2 * most + 2 * nursery);
    const size_t live = old_words();
    constexpr size_t cheap_to_copy = size_t{1} << 14;
    const bool is_oversized = old_->capacity > (request.shrink ? live : 4 * limit_for(live));
    if (is_oversized && (live < cheap_to_copy || request.shrink))
        Collection::major(*this, roots, limit_for(live));
    old_word_limit_ = std::min(old_->capacity, limit_for(live));
    old_weight_allowance_ += old_weight_step + static_cast<int64_t>(2 * live * sizeof(Term));
    minor_collections_ = 0;
}

/// For a heap that is all in its old chunk. If true, that points at younger terms until a major collection.
bool ProcessHeap::copy_condemned(RootSet roots, uint64_t verdict) {
    const auto for_each_use = [&](auto visit) {
        const auto look_through = [&](std::span<Term> words) {
            for (size_t i = 0; i < words.size(); ++i) {
                if (is_condemned(words[i], verdict))
                    visit(words[i]);
                else if (words[i].is_header())
                    i += raw_words(words[i].raw());
            }
        };
        look_through({old_->begin(), old_top_});
        roots([&](std::span<Term> run) {
            for (Term& root : run) {
                if (is_condemned(root, verdict)) visit(root);
            }
        });
    };
    GraphCopy copy;
    for_each_use([&](Term literal) { copy.add(literal); });
    if (copy.words() == 0) return false;
    Handle* handles = nullptr;
    copy.write(allocate(copy.words()), handles);
    while (handles) track(*std::exchange(handles, handles->next));
    for_each_use([&](Term& literal) { literal = copy.copy_of(literal); });
    return true;
}

void ProcessHeap::collect(RootSet roots, Request request, Nanoseconds now) {
    PURLIN_ASSERT(!off_scheduler);
    size_t root_words = 0;
    roots([&](std::span<Term> run) { root_words += run.size(); });
    // Every collection reads all roots, so a deep stack needs a nursery to match.
    const size_t nursery = std::max(choose_nursery(now), std::bit_floor(2 * root_words));
    if (!old_ && survivor_words_ > 0) {
        old_word_limit_ = 3 * survivor_words_ + nursery / 4;
        old_ = Chunk::allocate(old_word_limit_, nullptr);
        old_top_ = old_->begin();
    }
    // What outlives a large nursery has had its time to die. Moving it once, and using the same nursery
    // again, costs less than a second chance would save.
    const bool promotes_all = nursery > max_pace_words && old_ && young_words() > max_pace_words;
    const size_t may_be_promoted = promotes_all ? young_words() : survivor_words_;
    const bool is_old_full = old_words() + survivor_words_ > old_word_limit_ || old_weight_allowance_ < 0 ||
                             old_words() + may_be_promoted > old_capacity();
    if (request.major || request.shrink || request.evicts != 0 || is_old_full ||
        minor_collections_ >= fullsweep_after) {
        collect_major(roots, request, nursery);
        if (request.evicts != 0 && copy_condemned(roots, request.evicts))
            collect_major(roots, request, nursery);
    } else {
        const size_t old_before = old_words();
        if (promotes_all)
            Collection::promote(*this, roots);
        else
            Collection::minor(*this, roots, std::max(nursery, young_words() - survivor_words_));
        last_survivors_ = static_cast<uint32_t>(
            std::min(promotes_all ? old_words() - old_before : survivor_words_, max_survival_words));
        ++minor_collections_;
    }
    weight_allowance_ += young_weight_step + static_cast<int64_t>(4 * root_words * sizeof(Term));
    wants_collection_ = false;
    if (request.shrink) {
        clear();
        set_pace(last_survivors_ = 0);
    } else {
        open_nursery(nursery);
    }
}

void ProcessHeap::verify(RootSet roots) const {
    Chunk* oldest = chunks_;
    while (oldest && oldest->previous) oldest = oldest->previous;
    const std::span<const Term> old(old_ ? old_->begin() : nullptr, old_words());
    const std::span<const Term> survivors(oldest ? oldest->begin() : nullptr, survivor_words_);
    const std::array both{old, survivors};
    PURLIN_ASSERT(young_words() == survivor_words_ && fresh == top);
    // Old terms never change, so a large generation is read only once it has had its third promotion.
    constexpr size_t quick_to_read = size_t{1} << 14;
    if (old.size() < quick_to_read || minor_collections_ == 3)
        verify_objects(old, {&old, 1}, Literals::share);  // nothing points at a younger term
    verify_objects(survivors, both, Literals::share);
    roots([&](std::span<Term> run) {
        for (const Term root : run) verify_term(root, both, Literals::share);
    });
    for_each_handle(
        [&](const Handle& handle) { verify_term(Term::boxed_at(&handle), both, Literals::copy); });
}

bool ProcessHeap::may_refer_to_condemned(uint64_t verdict) const {
    // Dead and unused words may give a false alarm, which costs only a collection.
    const auto points_there = [&](Term word) { return is_literal(word) && is_condemned(word, verdict); };
    for (Chunk* chunk = chunks_; chunk; chunk = chunk->previous) {
        if (std::any_of(chunk->begin(), chunk == chunks_ ? top : chunk->end(), points_there)) return true;
    }
    return old_ && std::any_of(old_->begin(), old_top_, points_there);
}

bool ProcessHeap::is_worth_shrinking() const {
    constexpr size_t least_gain = 512;
    constexpr size_t cheap_to_copy = size_t{1} << 17;
    const size_t young = young_capacity();
    const bool has_grown = young > std::max<size_t>(least_gain, size_t{2} * min_words);
    constexpr int64_t least_weight = int64_t{64} << 10;
    const bool has_met_binaries = chunks_ && weight_allowance_ < young_weight_step - least_weight;
    const bool may_hold_garbage = has_met_binaries || (minor_collections_ != 0 && old_words() > least_gain);
    return old_words() < cheap_to_copy ? has_grown || may_hold_garbage
                                       : has_grown && 4 * young >= old_words();
}

size_t ProcessHeap::young_capacity() const {
    size_t words = 0;
    for (const Chunk* chunk = chunks_; chunk; chunk = chunk->previous) words += chunk->capacity;
    return words;
}

void ProcessHeap::for_each_handle(FunctionRef<void(const Handle&)> visit) const {
    for (const Handle* handle : {handles_, old_handles_}) {
        for (; handle; handle = handle->next) visit(*handle);
    }
}

}  // namespace purlin::vm
