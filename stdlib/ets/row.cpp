#include "stdlib/ets/row.hpp"

#include <algorithm>
#include <new>

#include "vm/support/small_blocks.hpp"

namespace purlin::stdlib::ets {

RowPtr Row::make(Term tuple, uint32_t hash) {
    const size_t words = packed_size(tuple, Literals::copy);
    if (words > UINT32_MAX) throw std::bad_alloc();
    void* memory = SmallBlocks::allocate(sizeof(Row) + words * sizeof(Term));
    if (!memory) throw std::bad_alloc();
    RowPtr row(new (memory) Row{.hash = hash, .words = static_cast<uint32_t>(words)});
    auto* top = reinterpret_cast<Term*>(row.get() + 1);
    pack(tuple, top, row->handles, Literals::copy);
    return row;
}

/// A whole row is copied several times as fast as a part, which has to be walked. So that is done for the
/// value of a pair, unless the key is large.
Term Row::copy_element_to(Heap& heap, size_t index) const {
    const auto is_word = [](Term term) { return !term.is_pointer(); };
    const Tuple all = tuple();
    if (is_word(all[index])) return all[index];
    constexpr size_t small_key = 4;
    const bool is_most_of_row = all.size() == 2 && index == 1 &&
                                (is_word(all[0]) || (all[0].is_tuple() && Tuple(all[0]).size() <= small_key &&
                                                     std::ranges::all_of(Tuple(all[0]), is_word)));
    return is_most_of_row ? Tuple(copy_to(heap))[index] : heap.copy(all[index]);
}

void RowDeleter::operator()(Row* row) const {
    if (row->handles) release_handles(row->handles);
    SmallBlocks::free(row, sizeof(Row) + row->words * sizeof(Term));
}

}  // namespace purlin::stdlib::ets
