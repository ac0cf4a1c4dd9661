#include "vm/process/relations.hpp"

#include <algorithm>
#include <boost/unordered/unordered_flat_map.hpp>
#include <vector>

#include "vm/term/compare.hpp"
#include "vm/term/hash.hpp"
#include "vm/term/identifier.hpp"

namespace purlin::vm {
namespace {

/// Entries that have a term for their `key()`. Most processes have a few, which need no index.
template <typename Entry>
class Table {
public:
    Entry* find(Term key) {
        if (index_) {
            const auto found = index_->find(key);
            return found == index_->end() ? nullptr : &entries_[found->second];
        }
        for (Entry& entry : entries_) {
            if (exactly_equal(entry.key(), key)) return &entry;
        }
        return nullptr;
    }
    Entry& add(Entry entry) {
        entries_.push_back(std::move(entry));
        if (!index_ && entries_.size() > max_unindexed) index_ = std::make_unique<Index>();
        for (size_t i = index_ ? index_->size() : entries_.size(); i < entries_.size(); ++i)
            index_->emplace(entries_[i].key(), i);
        return entries_.back();
    }
    void erase(Entry& entry) {
        if (index_) {
            index_->at(entries_.back().key()) = static_cast<size_t>(&entry - entries_.data());
            index_->erase(entry.key());
        }
        if (&entry != &entries_.back()) entry = std::move(entries_.back());
        entries_.pop_back();
        if (index_ && entries_.empty()) *this = {};
    }
    const std::vector<Entry>& entries() const { return entries_; }

private:
    static constexpr size_t max_unindexed = 8;
    using Index =
        boost::unordered_flat_map<Term, size_t, decltype([](Term key) { return hash_term(key); }),
                                  decltype([](Term one, Term other) { return exactly_equal(one, other); })>;

    std::vector<Entry> entries_;
    std::unique_ptr<Index> index_;
};

struct Link {
    OwnedTerm other;
    Term unlinking = Term::none();  // the number of an unlink that awaits its acknowledgement
    bool is_priority = false;
    Term key() const { return other.get(); }
    bool is_active() const { return unlinking.is_none(); }
};

/// One reference can be a monitor, an alias or both.
struct HeldRef {
    Term plain;
    std::optional<Monitor> monitor;
    AliasMode alias = AliasMode::inactive;
    bool is_priority_alias = false;
    Term key() const { return plain; }
};

struct WatcherEntry : Watcher {
    Term key() const { return ref.get(); }
};

Term plain_form(Term ref) { return Term::plain_ref(ref_number(ref)); }

}  // namespace

struct Relations::Tables {
    Table<Link> links;
    Table<HeldRef> refs;
    Table<WatcherEntry> watchers;
    int64_t unlinks = 0;

    HeldRef& hold(Term ref) {
        HeldRef* held = refs.find(plain_form(ref));
        return held ? *held : refs.add({.plain = plain_form(ref)});
    }
};

Relations::Relations() : tables_(std::make_unique<Tables>()) {}
Relations::~Relations() = default;

bool Relations::add_link(Term other, bool is_priority) {
    if (Link* link = tables_->links.find(other)) {
        link->is_priority = is_priority;
        return !std::exchange(link->unlinking, Term::none()).is_none();
    }
    tables_->links.add({.other = OwnedTerm(other), .is_priority = is_priority});
    return true;
}

bool Relations::is_priority_link(Term other) const {
    const Link* link = tables_->links.find(other);
    return link && link->is_priority;
}

void Relations::accept_link(Term other) {
    if (!tables_->links.find(other)) tables_->links.add({OwnedTerm(other)});
}

std::optional<Term> Relations::begin_unlink(Term other) {
    Link* link = tables_->links.find(other);
    if (!link || !link->is_active()) return std::nullopt;
    return link->unlinking = Term::small(++tables_->unlinks);
}

void Relations::finish_unlink(Term other, Term id) {
    Link* link = tables_->links.find(other);
    if (link && link->unlinking == id) tables_->links.erase(*link);
}

bool Relations::remove_link(Term other) {
    Link* link = tables_->links.find(other);
    if (!link || !link->is_active()) return false;
    tables_->links.erase(*link);
    return true;
}

void Relations::for_each_link(FunctionRef<void(Term)> visit) const {
    for (const Link& link : tables_->links.entries()) {
        if (link.is_active()) visit(link.key());
    }
}

void Relations::add_monitor(Term ref, Monitor monitor) {
    monitor.has_alias_form = ref.is(Kind::alias_ref);
    tables_->hold(ref).monitor = std::move(monitor);
}

Monitor* Relations::find_monitor(Term ref) {
    HeldRef* held = tables_->refs.find(plain_form(ref));
    return held && held->monitor ? &*held->monitor : nullptr;
}

std::optional<Monitor> Relations::take_monitor(Term ref) {
    HeldRef* held = tables_->refs.find(plain_form(ref));
    if (!held) return std::nullopt;
    std::optional<Monitor> monitor = std::exchange(held->monitor, std::nullopt);
    if (held->alias != AliasMode::explicit_unalias && held->alias != AliasMode::reply)
        tables_->refs.erase(*held);
    return monitor;
}

void Relations::for_each_monitor(FunctionRef<void(Term, const Monitor&)> visit) const {
    for (const HeldRef& held : tables_->refs.entries()) {
        if (held.monitor) visit(held.plain, *held.monitor);
    }
}

void Relations::set_alias(Term ref, AliasMode mode, bool is_priority) {
    HeldRef& held = tables_->hold(ref);
    held.alias = mode;
    held.is_priority_alias = is_priority;
    if (mode == AliasMode::inactive && !held.monitor) tables_->refs.erase(held);
}

AliasMode Relations::alias_mode(Term ref) const {
    const HeldRef* held = tables_->refs.find(plain_form(ref));
    return held ? held->alias : AliasMode::inactive;
}

bool Relations::is_priority_alias(Term ref) const {
    const HeldRef* held = tables_->refs.find(plain_form(ref));
    return held && held->is_priority_alias;
}

bool Relations::takes_priority_messages() const {
    return std::ranges::any_of(tables_->links.entries(),
                               [](const Link& link) { return link.is_priority && link.is_active(); }) ||
           std::ranges::any_of(tables_->refs.entries(), [](const HeldRef& held) {
               return held.is_priority_alias || (held.monitor && held.monitor->is_priority);
           });
}

void Relations::add_watcher(Term pid, Term ref, Term name) {
    if (!tables_->watchers.find(ref)) tables_->watchers.add({{OwnedTerm(pid), OwnedTerm(ref), name}});
}

void Relations::remove_watcher(Term ref) {
    if (WatcherEntry* watcher = tables_->watchers.find(ref)) tables_->watchers.erase(*watcher);
}

void Relations::for_each_watcher(FunctionRef<void(const Watcher&)> visit) const {
    for (const Watcher& watcher : tables_->watchers.entries()) visit(watcher);
}

}  // namespace purlin::vm
