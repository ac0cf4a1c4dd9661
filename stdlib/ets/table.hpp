#pragma once

#include <optional>
#include <vector>

#include "stdlib/ets/shared_lock.hpp"
#include "stdlib/ets/store.hpp"
#include "vm/support/clock.hpp"
#include "vm/term/hash.hpp"
#include "vm/term/resource.hpp"

namespace purlin::vm {
class Runtime;
}

namespace purlin::stdlib::ets {

enum class Protection : uint8_t { public_, protected_, private_ };
enum class Access : uint8_t { read, write };

/// What ets:new/2 fixes for good.
struct TableOptions {
    TableType type = TableType::set;
    uint32_t key_index = 0;
    bool is_named = false;
    bool compressed = false;
    bool read_concurrency = false;
    bool decentralized_counters = false;
    Term write_concurrency = atom::false_;
};

/// A table's rows. A hash table with write_concurrency spreads them over shards by the high bits of their
/// hashes, each under its own lock; other tables have one shard. An operation on several keys at once locks
/// every shard, in order.
class Table final : public Resource {
public:
    struct alignas(64) Shard {
        explicit Shard(Store rows) : store(std::move(rows)) {}
        Shard(Shard&& other) noexcept : store(std::move(other.store)) {}

        SharedLock lock;
        Store store;
        bool is_closed = false;  // once the table has been deleted
    };

    /// Calls `use`, and tells whether it locked a shard that a deletion had emptied, which voids what it saw.
    template <typename Use>
    static bool comes_too_late(Use&& use) {
        met_closed_shard_ = false;
        use();
        return met_closed_shard_;
    }

    /// Holds a run of shards for reading or writing.
    template <Access Mode>
    class Locked {
    public:
        explicit Locked(std::span<Shard> shards) : shards_(shards) {
            for (Shard& shard : shards_) {
                Mode == Access::write ? shard.lock.lock() : shard.lock.lock_shared();
                if (shard.is_closed) [[unlikely]]
                    met_closed_shard_ = true;
            }
        }
        explicit Locked(Shard& shard) : Locked({&shard, 1}) {}
        ~Locked() {
            for (Shard& shard : shards_)
                Mode == Access::write ? shard.lock.unlock() : shard.lock.unlock_shared();
        }
        Locked(const Locked&) = delete;
        Locked& operator=(const Locked&) = delete;

    private:
        std::span<Shard> shards_;
    };

    Table(Runtime& runtime, const TableOptions& options);

    Runtime& runtime() const { return runtime_; }
    const TableOptions& options() const { return options_; }
    bool is_ordered() const { return options_.type == TableType::ordered_set; }
    bool has_unique_keys() const { return options_.type == TableType::set || is_ordered(); }

    Key key(Term term) const {
        return {term, is_ordered() ? 0 : static_cast<uint32_t>(hash_term(term) >> 32)};
    }
    /// Whether `term` is a tuple that is long enough to have a key.
    bool can_hold(Term term) const { return term.is_tuple() && Tuple(term).size() > options_.key_index; }
    Key key_of(Term object) const { return key(Tuple(object)[options_.key_index]); }
    Key key_of(const Row& row) const { return {row.tuple()[options_.key_index], row.hash}; }

    std::span<Shard> shards() { return shards_; }
    Shard& shard_of(Key key) { return shards_[uint64_t{key.hash} >> (32 - shard_bits_)]; }
    /// Where a walk goes on after `shard`: see HashIndex::walk. Nothing after the last.
    std::optional<Key> start_of_next(const Shard& shard) const;
    /// Visits the keys of a locked shard that come after `key`, or all of them if its term is none.
    bool walk(const Shard& shard, Key key, Direction direction, RowVisitor visit) const;

    struct Usage {
        size_t rows = 0;
        size_t words = 0;
    };
    Usage usage();
    /// Checks that each row is well formed, and is found by its key.
    void verify();
    /// Removes every row, and returns how many there were.
    size_t clear() { return take_rows(false); }
    /// Removes every row of a table that has been deleted.
    void close() { take_rows(true); }

    /// What Erlang code calls the table: its name if it is named, else its reference.
    Term id(Heap& heap) { return options_.is_named ? name.load() : to_term(heap); }

    // The Catalogue changes these, under its lock.
    std::atomic<Term> name = Term::none();
    std::atomic<Term> owner = Term::none();  // none once the table is deleted
    std::atomic<Protection> protection = Protection::protected_;
    std::atomic<bool> is_fixed = false;

private:
    size_t take_rows(bool for_good);

    static inline thread_local constinit bool met_closed_shard_ = false;

    Runtime& runtime_;
    TableOptions options_;
    unsigned shard_bits_;
    std::vector<Shard> shards_;
};

}  // namespace purlin::stdlib::ets
