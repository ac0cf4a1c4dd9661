#include "vm/term/literal.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <deque>
#include <map>
#include <mutex>
#include <new>

#include "vm/support/address_space.hpp"
#include "vm/term/packing.hpp"
#include "vm/term/verification.hpp"

namespace purlin::vm {

Word literal_space_begin = 0;
size_t literal_space_bytes = 0;
std::atomic<int> LiteralArea::retiring = 0;

namespace {

/// A first-fit allocator over the reserved range. Areas come and go rarely.
class LiteralSpace {
public:
    LiteralSpace() {
        const size_t bytes = affordable_reservation(size_t{1} << 30);
        void* memory =
            mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        if (memory == MAP_FAILED) return;
        literal_space_begin = reinterpret_cast<Word>(memory);
        literal_space_bytes = bytes;
        free_.emplace(static_cast<Term*>(memory), bytes / sizeof(Term));
    }

    Term* allocate(size_t words) {
        const std::scoped_lock lock(mutex_);
        for (auto run = free_.begin(); run != free_.end(); ++run) {
            const auto [begin, size] = *run;
            if (size < words) continue;
            free_.erase(run);
            if (size > words) free_.emplace(begin + words, size - words);
            return begin;
        }
        throw std::bad_alloc();
    }

    void release(Term* begin, size_t words) {
        const std::scoped_lock lock(mutex_);
        if (!checks_invariants) return make_free(begin, words);
        // A stale pointer finds poison for a while, and not at once the next area's terms.
        constexpr size_t most_quarantined = 64;
        std::fill_n(begin, words, poison);
        quarantine_.emplace_back(begin, words);
        if (quarantine_.size() <= most_quarantined) return;
        make_free(quarantine_.front().data(), quarantine_.front().size());
        quarantine_.pop_front();
    }

private:
    void make_free(Term* begin, size_t words) {
        if (const auto after = free_.find(begin + words); after != free_.end()) {
            words += after->second;
            free_.erase(after);
        }
        const auto run = free_.emplace(begin, words).first;
        if (run == free_.begin()) return;
        if (const auto before = std::prev(run); before->first + before->second == begin) {
            before->second += words;
            free_.erase(run);
        }
    }

    std::mutex mutex_;
    std::deque<std::span<Term>> quarantine_;
    std::map<Term*, size_t> free_;
};

LiteralSpace& space() {
    static auto* const instance = new LiteralSpace;
    return *instance;
}

// Reserved before any thread can read literal_space_begin.
[[maybe_unused]] const LiteralSpace& eager_space = space();

}  // namespace

LiteralArea::LiteralArea(std::span<Term> terms) {
    for (const Term term : terms) words_ += packed_size(term, Literals::copy);
    if (words_ == 0) return;
    Term* top = begin_ = space().allocate(words_);
    for (Term& term : terms) term = pack(term, top, handles_, Literals::copy);
    PURLIN_ASSERT(top == begin_ + words_);
    if (checks_invariants) verify_packed(words(), Literals::copy);
}

LiteralArea::~LiteralArea() {
    release_handles(handles_);
    if (begin_) space().release(begin_, words_);
}

}  // namespace purlin::vm
