#pragma once

#include "stdlib/ets/hash_index.hpp"
#include "stdlib/ets/tree_index.hpp"

namespace purlin::stdlib::ets {

enum class TableType : uint8_t { set, ordered_set, bag, duplicate_bag };

/// Owns the rows of one shard of a table. It does no locking.
class Store {
public:
    Store(TableType type, uint32_t key_index, unsigned shard_bits)
        : hash_(key_index, shard_bits), key_index_(key_index), type_(type), tree_(key_index) {}
    ~Store();
    Store(Store&& other) noexcept = default;
    Store& operator=(Store&& other) = delete;

    /// The newest row of `key`.
    Row* find(Key key) const { return is_ordered() ? tree_.find(key.term) : hash_.find(key); }
    /// Adds `row`. Returns what the table's type makes redundant, for the caller to free outside its lock.
    RowPtr insert(RowPtr row);
    /// Removes every row of `key`.
    void erase(Key key);
    /// Removes those rows that pass `test`, of the key whose newest row this is, and counts them.
    size_t erase_if(Row* newest, FunctionRef<bool(const Row&)> test);
    /// Puts `fresh` in the place of `stale`, which has the same key.
    void replace(Row* stale, RowPtr fresh);
    /// Leaves this store empty.
    Store take_all(unsigned shard_bits);

    const HashIndex& hash_index() const { return hash_; }
    const TreeIndex& tree_index() const { return tree_; }
    size_t size() const { return size_; }
    size_t words() const {
        return words_ + hash_.bucket_count() + (is_ordered() ? tree_words_per_row * size_ : 0);
    }

private:
    static constexpr size_t tree_words_per_row = 3;

    bool is_ordered() const { return type_ == TableType::ordered_set; }
    Key key_of(const Row& row) const { return {row.tuple()[key_index_], row.hash}; }
    Row* put(Row* row) { return is_ordered() ? tree_.put(row) : hash_.put(row); }
    Row* remove(Key key) { return is_ordered() ? tree_.remove(key.term) : hash_.remove(key); }
    void count_in(const Row& row);
    RowPtr count_out(Row* row);

    HashIndex hash_;
    uint32_t key_index_;
    TableType type_;
    size_t size_ = 0;
    size_t words_ = 0;
    TreeIndex tree_;
};

}  // namespace purlin::stdlib::ets
