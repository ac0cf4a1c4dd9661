#pragma once

#include <array>
#include <atomic>
#include <span>

#include "vm/term/heap.hpp"

namespace purlin::vm {

struct Callee;

/// What all funs made by one expression share. It lives as long as its runtime, unless it is a stranger.
struct FunEntry {
    std::atomic<Callee*> target = nullptr;  // takes the arguments and then the captured values
    uint32_t arity = 0;
    uint32_t captured_count = 0;
    Term module = Term::none();
    Term name = Term::none();  // none for a local fun whose module was never loaded
    bool is_external = false;  // `fun M:F/A`
    /// Of a fun that was decoded while its code was unknown. Such a fun holds its entry by a handle, after
    /// its captured values, and finds its code by name each time that it is called.
    bool is_stranger = false;
    // The identity of a local fun:
    uint32_t index = 0;
    uint32_t old_uniq = 0;
    std::array<uint8_t, 16> module_md5{};
};

/// A view of a term that is known to be a fun. Scans take the aligned entry pointer for a small integer.
class Fun {
public:
    explicit Fun(Term term) : term_(term) {}
    operator Term() const { return term_; }

    /// The caller fills in the captured values.
    static Fun allocate(Heap& heap, const FunEntry& entry) {
        const Term term = heap.allocate_object(Kind::fun, 1 + entry.captured_count);
        term.object()[1] = Term::from_raw(reinterpret_cast<Word>(&entry));
        return Fun(term);
    }

    /// Likewise, with a copy of `entry` that goes when the last copy of the fun does.
    static Fun allocate_stranger(Heap& heap, const FunEntry& entry);

    const FunEntry& entry() const { return *reinterpret_cast<const FunEntry*>(term_.object()[1].raw()); }
    size_t arity() const { return entry().arity; }
    std::span<Term> captured() const { return {term_.object() + 2, entry().captured_count}; }

private:
    Term term_;
};

}  // namespace purlin::vm
