#pragma once

#include <atomic>
#include <span>

#include "vm/term/shared.hpp"

namespace purlin::vm {

/// All literals lie in one reserved range of addresses, so that telling one takes no memory access.
extern Word literal_space_begin;
extern size_t literal_space_bytes;

inline bool is_literal(Term pointer) { return pointer.raw() - literal_space_begin < literal_space_bytes; }

/// Whether `word` points into an area that the verdict of this number, or an earlier one, has condemned. The
/// answer for a living term never changes. Any word may be asked about.
bool is_condemned(Term word, uint64_t verdict);

/// Terms that processes share without copying: a module's constants, or a persistent term. Once processes
/// have seen it, hand it to the Reclaimer instead of destroying it.
class LiteralArea {
public:
    /// Copies `terms`, replacing each with its literal. Parts that they share are repeated.
    explicit LiteralArea(std::span<Term> terms);
    /// As above, for one term whose shared parts stay shared.
    explicit LiteralArea(Term& term);
    ~LiteralArea();
    LiteralArea(const LiteralArea&) = delete;
    LiteralArea& operator=(const LiteralArea&) = delete;

    std::span<const Term> words() const { return {begin_, words_}; }
    size_t bytes() const { return words_ * sizeof(Term); }

    /// Areas are numbered as they are made. What has not run since `newest` was N knows of none after N.
    uint64_t serial() const { return serial_; }
    static uint64_t newest() { return made.load(std::memory_order_relaxed); }

    /// Marks areas as on their way out, so that messages copy their terms. Gives the number of this verdict.
    static uint64_t condemn(std::span<LiteralArea* const> areas);
    /// 0 while no area is condemned.
    static uint64_t latest_verdict() { return verdict.load(std::memory_order_acquire); }

private:
    static std::atomic<uint64_t> made;
    static std::atomic<uint64_t> verdict;

    uint64_t serial_ = ++made;
    Term* begin_ = nullptr;
    size_t words_ = 0;
    Handle* handles_ = nullptr;
    bool is_condemned_ = false;
};

}  // namespace purlin::vm
