#include "stdlib/ets/store.hpp"

namespace purlin::stdlib::ets {

Store::~Store() {
    const auto free_rows = [](Row* row) {
        while (row) RowDeleter()(std::exchange(row, row->older));
        return true;
    };
    hash_.walk({Term::none(), 0}, free_rows);
    tree_.walk(Direction::forward, [](Term /*key*/) { return false; }, free_rows);
}

void Store::count_in(const Row& row) {
    ++size_;
    words_ += row.footprint_words();
}

RowPtr Store::count_out(Row* row) {
    --size_;
    words_ -= row->footprint_words();
    return RowPtr(row);
}

RowPtr Store::insert(RowPtr row) {
    if (type_ == TableType::bag)
        for (const Row* other = find(key_of(*row)); other; other = other->older)
            if (exactly_equal(other->tuple(), row->tuple())) return row;
    Row* const displaced = put(row.get());
    Row& added = *row.release();
    count_in(added);
    if (!displaced) return nullptr;
    if (type_ == TableType::set || is_ordered()) return count_out(displaced);
    added.older = displaced;
    return nullptr;
}

void Store::erase(Key key) {
    for (Row* row = remove(key); row;) count_out(std::exchange(row, row->older));
}

size_t Store::erase_if(Row* newest, FunctionRef<bool(const Row&)> test) {
    const size_t before = size_;
    for (Row** link = &newest->older; *link;) {
        if (test(**link))
            count_out(std::exchange(*link, (*link)->older));
        else
            link = &(*link)->older;
    }
    if (test(*newest)) count_out(newest->older ? put(newest->older) : remove(key_of(*newest)));
    return before - size_;
}

void Store::replace(Row* stale, RowPtr fresh) {
    fresh->older = stale->older;
    Row* newer = find(key_of(*stale));
    if (newer == stale) {
        put(fresh.get());
    } else {
        while (newer->older != stale) newer = newer->older;
        newer->older = fresh.get();
    }
    count_in(*fresh.release());
    count_out(stale);
}

Store Store::take_all(unsigned shard_bits) {
    Store taken(type_, key_index_, shard_bits);
    std::swap(hash_, taken.hash_);
    std::swap(tree_, taken.tree_);
    std::swap(size_, taken.size_);
    std::swap(words_, taken.words_);
    return taken;
}

}  // namespace purlin::stdlib::ets
