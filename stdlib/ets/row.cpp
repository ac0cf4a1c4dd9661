#include "stdlib/ets/row.hpp"

namespace purlin::stdlib::ets {

RowPtr Row::make(Term tuple, uint32_t hash) {
    const size_t words = packed_size(tuple, Literals::copy);
    if (words > UINT32_MAX) throw std::bad_alloc();
    RowPtr row(new (::operator new(sizeof(Row) + words * sizeof(Term)))
                   Row{.hash = hash, .words = static_cast<uint32_t>(words)});
    auto* top = reinterpret_cast<Term*>(row.get() + 1);
    pack(tuple, top, row->handles, Literals::copy);
    return row;
}

void RowDeleter::operator()(Row* row) const {
    if (row->handles) release_handles(row->handles);
    ::operator delete(row);
}

}  // namespace purlin::stdlib::ets
