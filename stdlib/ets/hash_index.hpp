#pragma once

#include <vector>

#include "stdlib/ets/row.hpp"
#include "vm/term/compare.hpp"

namespace purlin::stdlib::ets {

/// A chained hash table that keeps its keys in order of their hashes: buckets go by a hash's high bits, and
/// chains are sorted. Growth and deletion never change that order, so a traversal needs only the last key
/// that it saw, and a table never has to be held still for one.
class HashIndex {
public:
    /// All hashes given to this index share their `common_bits` highest bits.
    HashIndex(uint32_t key_index, unsigned common_bits)
        : key_index_(key_index), common_bits_(static_cast<uint8_t>(common_bits)) {}

    Row* find(Key key) const {
        if (count_ == 0) return nullptr;
        for (Row* row = buckets_[bucket_of(key.hash)]; row && row->hash <= key.hash; row = row->next)
            if (row->hash == key.hash && exactly_equal(row->tuple()[key_index_], key.term)) return row;
        return nullptr;
    }
    /// Returns the row that `row` displaces, if any.
    Row* put(Row* row);
    Row* remove(Key key);
    /// Visits the rows after `key`; if its term is none, those from its hash on. False if `visit` stopped it.
    bool walk(Key key, RowVisitor visit) const;

    size_t bucket_count() const { return buckets_.size(); }

private:
    static constexpr unsigned least_bits = 3;

    size_t bucket_of(uint32_t hash) const { return (hash << common_bits_) >> (32 - bits_); }
    /// Negative if `row` comes before `key`.
    int order(const Row& row, Key key) const;
    /// The link to where `key` is or belongs, and whether it is there.
    std::pair<Row**, bool> locate(Key key);
    void resize(unsigned bits);

    std::vector<Row*> buckets_;
    size_t count_ = 0;
    size_t first_used_ =
        0;  // no bucket before it has a row, so that emptying a table from the front is linear
    uint32_t key_index_;
    uint8_t common_bits_;
    uint8_t bits_ = 0;
};

}  // namespace purlin::stdlib::ets
