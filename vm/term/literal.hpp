#pragma once

#include <atomic>
#include <span>

#include "vm/term/shared.hpp"

namespace purlin::vm {

/// All literals lie in one reserved range of addresses, so that telling one takes no memory access.
extern Word literal_space_begin;
extern size_t literal_space_bytes;

inline bool is_literal(Term pointer) { return pointer.raw() - literal_space_begin < literal_space_bytes; }

/// Terms that processes share without copying: a module's constants, or a persistent term. Once processes
/// have seen it, hand it to retire_literals (vm/process/literal_sweep.hpp) instead of destroying it.
class LiteralArea {
public:
    /// Copies `terms`, replacing each with its literal.
    explicit LiteralArea(std::span<Term> terms);
    ~LiteralArea();
    LiteralArea(const LiteralArea&) = delete;
    LiteralArea& operator=(const LiteralArea&) = delete;

    bool contains(Term term) const {
        return term.is_pointer() && term.raw() - reinterpret_cast<Word>(begin_) < bytes();
    }
    std::span<const Term> words() const { return {begin_, words_}; }
    size_t bytes() const { return words_ * sizeof(Term); }

    /// How many areas are being retired. While any is, messages copy the literals in them.
    static std::atomic<int> retiring;

private:
    Term* begin_ = nullptr;
    size_t words_ = 0;
    Handle* handles_ = nullptr;
};

}  // namespace purlin::vm
