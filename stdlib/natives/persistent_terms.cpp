#include <algorithm>
#include <mutex>
#include <unordered_map>

#include "stdlib/natives/families.hpp"
#include "vm/process/reclaimer.hpp"
#include "vm/process/runtime.hpp"
#include "vm/term/hash.hpp"

namespace purlin::stdlib {
namespace {

/// Each entry is a literal {Key, Value}. Readers take no lock: an entry that is replaced, or a table that is
/// outgrown, is freed only after every time slice has ended, so none is still inside `find`.
class PersistentTerms final : public Service {
public:
    explicit PersistentTerms(Runtime& runtime) : runtime_(runtime) { rebuild(); }

    static Term value_of(Term entry) { return Slot(Tuple(entry)[1]).load(std::memory_order_acquire); }

    /// The entry, or none.
    Term find(Term key) const {
        const Term entry = locate(key).second;
        return entry.is_tuple() ? entry : Term::none();
    }

    /// False if the key has another value, which `may_replace` does not allow to change.
    bool put(Term entry, bool may_replace) {
        const std::lock_guard guard(mutex_);
        const Term key = Tuple(entry)[0];
        if (const Term old = find(key); !old.is_none()) {
            const Term value = Tuple(entry)[1];
            if (exactly_equal(value_of(old), value)) return true;
            if (!may_replace) return false;
            // Replacing one immediate with another frees no memory, so no process needs to be visited.
            if (!value_of(old).is_pointer() && !value.is_pointer()) {
                Slot(Tuple(old)[1]).store(value);
                return true;
            }
        }
        if (2 * (used_slots_ + 1) > slots().size()) rebuild();
        auto area = std::make_unique<LiteralArea>(entry);
        areas_.emplace(entry.raw(), std::move(area));
        const auto [slot, old] = locate(key);
        slot.store(entry, std::memory_order_release);
        if (old == vacant) ++used_slots_;
        retire(old);
        return true;
    }

    bool erase(Term key) {
        const std::lock_guard guard(mutex_);
        const auto [slot, old] = locate(key);
        if (old == vacant) return false;
        slot.store(erased, std::memory_order_release);
        retire(old);
        return true;
    }

    Term entries(Heap& heap) {
        const std::lock_guard guard(mutex_);
        ListBuilder list(heap);
        for (const auto& [entry, area] : areas_)
            list.push_back(heap.make_tuple(Tuple(Term::from_raw(entry))[0], value_of(Term::from_raw(entry))));
        return list.finish();
    }

    Term info(Heap& heap) {
        const std::lock_guard guard(mutex_);
        size_t bytes = table_area_->bytes();
        for (const auto& [entry, area] : areas_) bytes += area->bytes();
        return Map::of(heap,
                       {{"count"_atom, Term::small(areas_.size())}, {"memory"_atom, Term::small(bytes)}});
    }

private:
    using Slot = std::atomic_ref<Term>;
    static constexpr Term vacant = Term::nil(), erased = atom::false_;

    std::span<Term> slots() const { return Tuple(table_.load(std::memory_order_acquire)).elements(); }
    std::pair<Slot, Term> locate(Term key) const { return locate(slots(), key); }

    /// The slot that holds `key` or else the vacant one where it would go, with its content.
    static std::pair<Slot, Term> locate(std::span<Term> table, Term key) {
        for (size_t i = hash_term(key) >> 32;; ++i) {
            const Slot slot(table[i & (table.size() - 1)]);
            const Term entry = slot.load(std::memory_order_acquire);
            if (entry == vacant || (entry != erased && exactly_equal(Tuple(entry)[0], key)))
                return {slot, entry};
        }
    }

    void retire(Term entry) {
        if (auto node = areas_.extract(entry.raw()))
            runtime_.service<Reclaimer>().retire({.literals = std::move(node.mapped())});
    }

    /// The table is a literal tuple too, so that it can be retired in the same way.
    void rebuild() {
        constexpr size_t least_slots = 256;
        Heap scratch;
        const Tuple blank = scratch.allocate_tuple(std::bit_ceil(std::max(least_slots, 4 * areas_.size())));
        std::ranges::fill(blank, vacant);
        Term table = blank;
        auto area = std::make_unique<LiteralArea>(std::span(&table, 1));
        for (const auto& [word, entry_area] : areas_) {
            const Term entry = Term::from_raw(word);
            locate(Tuple(table).elements(), Tuple(entry)[0]).first.store(entry);
        }
        used_slots_ = areas_.size();
        table_.store(table, std::memory_order_release);
        std::swap(table_area_, area);
        if (area) runtime_.service<Reclaimer>().retire({.literals = std::move(area)});
    }

    Runtime& runtime_;
    std::atomic<Term> table_;
    std::mutex mutex_;
    std::unique_ptr<LiteralArea> table_area_;
    std::unordered_map<Word, std::unique_ptr<LiteralArea>> areas_;  // by entry
    size_t used_slots_ = 0;
};

PersistentTerms& terms(Process& self) { return self.runtime().service<PersistentTerms>(); }

Term get_or(Process& self, Term key, Term fallback) {
    const Term entry = terms(self).find(key);
    return entry.is_none() ? fallback : PersistentTerms::value_of(entry);
}

Result get(Process& self, Term key) {
    const Term value = get_or(self, key, Term::none());
    return value.is_none() ? badarg() : Result(value);
}

template <bool MayReplace>
Result put(Process& self, Term key, Term value) {
    if (!terms(self).put(self.heap().make_tuple(key, value), MayReplace)) return badarg();
    auto& reclaimer = self.runtime().service<Reclaimer>();
    if (!reclaimer.is_overwhelmed()) return atom::ok;
    reclaimer.when_relieved([reply = self.defer()] { reply.complete(atom::ok); });
    return suspended();
}

Term erase(Process& self, Term key) { return Term::boolean(terms(self).erase(key)); }
Term get_all(Process& self) { return terms(self).entries(self.heap()); }
Term info(Process& self) { return terms(self).info(self.heap()); }

Term erase_all(Process& self) {
    for (const Term entry : List(get_all(self))) erase(self, Tuple(entry)[0]);
    return atom::true_;
}

}  // namespace

void register_persistent_term_natives(NativeTable& table) {
    table.add<get>("persistent_term", "get");
    table.add<get_or>("persistent_term", "get");
    table.add<get_all>("persistent_term", "get");
    table.add<put<true>>("persistent_term", "put");
    table.add<put<false>>("persistent_term", "put_new").since(28);
    table.add<erase>("persistent_term", "erase");
    table.add<info>("persistent_term", "info");
    table.add<erase_all>("erts_internal", "erase_persistent_terms");
}

}  // namespace purlin::stdlib
