#pragma once

#include <memory>
#include <span>

#include "vm/support/callback.hpp"
#include "vm/term/heap.hpp"

namespace purlin::vm {

/// A process dictionary: an open-addressed table of terms in the process's heap.
class Dictionary {
public:
    // Each returns the value that `key` had, or none.
    Term get(Term key) const;
    Term put(Term key, Term value);
    Term erase(Term key);

    void clear() { *this = {}; }
    void for_each(FunctionRef<void(Term key, Term value)> visit) const;
    /// The entries as {Key, Value}.
    Term to_list(Heap& heap) const;
    std::span<Term> roots() const { return {slots_.get(), size_t{2} * capacity_}; }

private:
    size_t home_of(Term key) const;
    size_t probe(Term key) const;
    void grow();
    Term& key_at(size_t index) const { return slots_[2 * index]; }
    Term& value_at(size_t index) const { return slots_[2 * index + 1]; }

    std::unique_ptr<Term[]> slots_;
    uint32_t capacity_ = 0;
    uint32_t size_ = 0;
};

}  // namespace purlin::vm
