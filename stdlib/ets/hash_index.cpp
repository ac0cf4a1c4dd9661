#include "stdlib/ets/hash_index.hpp"

#include <algorithm>

namespace purlin::stdlib::ets {

int HashIndex::order(const Row& row, Key key) const {
    if (row.hash != key.hash) return row.hash < key.hash ? -1 : 1;
    const Term own = row.tuple()[key_index_];
    if (key.term.is_none()) return 1;
    return exactly_equal(own, key.term) ? 0 : compare_exactly(own, key.term);
}

std::pair<Row**, bool> HashIndex::locate(Key key) {
    Row** link = &buckets_[bucket_of(key.hash)];
    for (; *link; link = &(*link)->next)
        if (const int side = order(**link, key); side >= 0) return {link, side == 0};
    return {link, false};
}

Row* HashIndex::put(Row* row) {
    if (count_ >= buckets_.size() && bits_ + common_bits_ < 32) resize(std::max(bits_ + 1U, least_bits));
    const auto [link, found] = locate({row->tuple()[key_index_], row->hash});
    Row* const successor = std::exchange(*link, row);
    row->next = found ? successor->next : successor;
    if (found) return successor;
    ++count_;
    first_used_ = std::min(first_used_, bucket_of(row->hash));
    return nullptr;
}

Row* HashIndex::remove(Key key) {
    constexpr size_t sparsest = 8;
    if (count_ == 0) return nullptr;
    if (bits_ > least_bits && count_ < buckets_.size() / sparsest) resize(bits_ - 1U);
    const auto [link, found] = locate(key);
    if (!found) return nullptr;
    Row* const row = std::exchange(*link, (*link)->next);
    --count_;
    while (first_used_ < buckets_.size() && !buckets_[first_used_]) ++first_used_;
    return row;
}

bool HashIndex::walk(Key key, RowVisitor visit) const {
    constexpr size_t look_ahead = 16;
    if (buckets_.empty()) return true;
    bool started = false;
    for (size_t i = std::max(bucket_of(key.hash), first_used_); i < buckets_.size(); ++i) {
        if (const Row* soon = buckets_[std::min(i + look_ahead, buckets_.size() - 1)]) {
            __builtin_prefetch(soon);
            __builtin_prefetch(soon + 2);
        }
        for (Row *row = buckets_[i], *next = nullptr; row; row = next) {
            next = row->next;
            started = started || order(*row, key) > 0;
            if (started && !visit(row)) return false;
        }
    }
    return true;
}

void HashIndex::resize(unsigned bits) {
    const std::vector<Row*> old = std::exchange(buckets_, std::vector<Row*>(size_t{1} << bits));
    bits_ = static_cast<uint8_t>(bits);
    first_used_ = buckets_.size();
    Row* last = nullptr;  // rows arrive in order, so each goes at the end of its chain
    for (Row* row : old) {
        for (; row; row = std::exchange(row->next, nullptr)) {
            const size_t bucket = bucket_of(row->hash);
            (buckets_[bucket] ? last->next : buckets_[bucket]) = row;
            first_used_ = std::min(first_used_, bucket);
            last = row;
        }
    }
}

}  // namespace purlin::stdlib::ets
