#include "vm/term/literal.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <deque>
#include <mutex>
#include <new>

#include "vm/support/address_space.hpp"
#include "vm/support/range_allocator.hpp"
#include "vm/term/graph_copy.hpp"
#include "vm/term/packing.hpp"
#include "vm/term/verification.hpp"

namespace purlin::vm {

Word literal_space_begin = 0;
size_t literal_space_bytes = 0;
std::atomic<uint64_t> LiteralArea::made = 0;
std::atomic<uint64_t> LiteralArea::verdict = 0;

namespace {

/// No two areas share one of these.
constexpr size_t granule = 128;
/// For each granule, the verdict that condemned it, or 0. It lies right after the literals.
std::atomic<uint64_t>* verdicts = nullptr;

RangeAllocator::Range range_of(std::span<const Term> words) {
    return {reinterpret_cast<Word>(words.data()) - literal_space_begin,
            (words.size_bytes() + granule - 1) / granule * granule};
}

void mark(std::span<const Term> words, uint64_t verdict) {
    if (words.empty()) return;
    const auto [offset, size] = range_of(words);
    for (auto& entry : std::span(verdicts + offset / granule, size / granule))
        entry.store(verdict, std::memory_order_relaxed);
}

size_t reserve_space() {
    const size_t bytes = affordable_reservation(size_t{1} << 30);
    void* memory = mmap(nullptr, bytes + bytes / granule * sizeof *verdicts, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (memory == MAP_FAILED) return 0;
    literal_space_begin = reinterpret_cast<Word>(memory);
    verdicts = reinterpret_cast<std::atomic<uint64_t>*>(literal_space_begin + bytes);
    return literal_space_bytes = bytes;
}

class LiteralSpace {
public:
    Term* allocate(size_t words) {
        const std::scoped_lock lock(mutex);
        const std::optional<size_t> offset =
            free_.take((words * sizeof(Term) + granule - 1) / granule * granule);
        if (!offset) throw std::bad_alloc();
        return reinterpret_cast<Term*>(literal_space_begin + *offset);
    }

    /// Needs `mutex`.
    void release(std::span<Term> words) {
        if (!checks_invariants) return make_free(words);
        // A stale pointer finds poison for a while, and not at once the next area's terms.
        constexpr size_t most_quarantined = 64;
        std::ranges::fill(words, poison);
        quarantine_.push_back(words);
        if (quarantine_.size() <= most_quarantined) return;
        make_free(quarantine_.front());
        quarantine_.pop_front();
    }

    std::mutex mutex;
    uint64_t verdicts_so_far = 0;
    size_t condemned_areas = 0;

private:
    void make_free(std::span<Term> words) {
        const auto [offset, size] = free_.give_back(range_of(words), static_cast<size_t>(getpagesize()));
        if (size != 0) madvise(reinterpret_cast<void*>(literal_space_begin + offset), size, MADV_DONTNEED);
    }

    RangeAllocator free_{reserve_space()};
    std::deque<std::span<Term>> quarantine_;
};

LiteralSpace& space() {
    static auto* const instance = new LiteralSpace;
    return *instance;
}

// Reserved before any thread can read literal_space_begin.
[[maybe_unused]] const LiteralSpace& eager_space = space();

}  // namespace

bool is_condemned(Term word, uint64_t verdict) {
    if (!word.is_pointer() || !is_literal(word)) return false;
    const uint64_t since =
        verdicts[(word.raw() - literal_space_begin) / granule].load(std::memory_order_relaxed);
    return since != 0 && since <= verdict;
}

LiteralArea::LiteralArea(std::span<Term> terms) {
    for (const Term term : terms) words_ += packed_size(term, Literals::copy);
    if (words_ == 0) return;
    Term* top = begin_ = space().allocate(words_);
    for (Term& term : terms) term = pack(term, top, handles_, Literals::copy);
    PURLIN_ASSERT(top == begin_ + words_);
    if (checks_invariants) verify_packed(words(), Literals::copy);
}

LiteralArea::LiteralArea(Term& term) {
    if (!term.is_pointer()) return;
    GraphCopy copy;
    copy.add(term);
    words_ = copy.words();
    begin_ = space().allocate(words_);
    copy.write(begin_, handles_);
    term = copy.copy_of(term);
    if (checks_invariants) verify_packed(words(), Literals::copy);
}

LiteralArea::~LiteralArea() {
    release_handles(handles_);
    const std::scoped_lock lock(space().mutex);
    if (is_condemned_) {
        mark(words(), 0);
        if (--space().condemned_areas == 0) verdict = 0;
    }
    if (begin_) space().release({begin_, words_});
}

uint64_t LiteralArea::condemn(std::span<LiteralArea* const> areas) {
    const std::scoped_lock lock(space().mutex);
    const uint64_t number = ++space().verdicts_so_far;
    for (LiteralArea* area : areas) {
        PURLIN_ASSERT(!area->is_condemned_);
        area->is_condemned_ = true;
        mark(area->words(), number);
    }
    space().condemned_areas += areas.size();
    return verdict = number;
}

}  // namespace purlin::vm
