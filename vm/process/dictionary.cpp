#include "vm/process/dictionary.hpp"

#include <algorithm>

#include "vm/term/compare.hpp"
#include "vm/term/hash.hpp"

namespace purlin::vm {

size_t Dictionary::home_of(Term key) const { return (hash_term(key) >> 32) & (capacity_ - 1); }

/// The slot that holds `key`, or else the free one where it belongs.
size_t Dictionary::probe(Term key) const {
    size_t index = home_of(key);
    while (!key_at(index).is_none() && !exactly_equal(key_at(index), key))
        index = (index + 1) & (capacity_ - 1);
    return index;
}

Term Dictionary::get(Term key) const { return size_ == 0 ? Term::none() : value_at(probe(key)); }

Term Dictionary::put(Term key, Term value) {
    if (4 * (size_t{size_} + 1) > 3 * size_t{capacity_}) grow();
    const size_t index = probe(key);
    if (key_at(index).is_none()) {
        key_at(index) = key;
        ++size_;
    }
    return std::exchange(value_at(index), value);
}

Term Dictionary::erase(Term key) {
    if (size_ == 0) return Term::none();
    size_t hole = probe(key);
    const Term value = value_at(hole);
    if (value.is_none()) return value;
    // Later entries of the run move back, so that no search stops early at the hole.
    const size_t mask = capacity_ - 1;
    for (size_t next = (hole + 1) & mask; !key_at(next).is_none(); next = (next + 1) & mask) {
        if (((next - home_of(key_at(next))) & mask) < ((next - hole) & mask)) continue;
        key_at(hole) = key_at(next);
        value_at(hole) = value_at(next);
        hole = next;
    }
    key_at(hole) = value_at(hole) = Term::none();
    --size_;
    return value;
}

void Dictionary::grow() {
    Dictionary larger;
    larger.capacity_ = std::max(4U, 2 * capacity_);
    larger.slots_ = std::make_unique_for_overwrite<Term[]>(size_t{2} * larger.capacity_);
    std::ranges::fill(larger.roots(), Term::none());
    for_each([&](Term key, Term value) { larger.put(key, value); });
    *this = std::move(larger);
}

Term Dictionary::to_list(Heap& heap) const {
    Term list = Term::nil();
    for_each([&](Term key, Term value) { list = heap.make_cons(heap.make_tuple(key, value), list); });
    return list;
}

void Dictionary::for_each(FunctionRef<void(Term, Term)> visit) const {
    for (size_t index = 0; index < capacity_; ++index) {
        if (!key_at(index).is_none()) visit(key_at(index), value_at(index));
    }
}

}  // namespace purlin::vm
