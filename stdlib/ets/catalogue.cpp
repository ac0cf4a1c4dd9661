#include "stdlib/ets/catalogue.hpp"

#include <array>

#include "vm/process/process.hpp"

namespace purlin::stdlib::ets {
namespace {

/// Marks a process that owns or has fixed a table.
class TableUser final : public Attachment {
public:
    void on_exit(Process& self, Term /*reason*/) override {
        self.runtime().service<Catalogue>().process_exited(self.pid());
    }
};

}  // namespace

Table* Catalogue::find_named(Runtime& runtime, Term name) {
    // A hit in this cache writes to no shared memory. It may keep the empty shell of a deleted table.
    thread_local std::array<Ref<Table>, 64> recent;
    Ref<Table>& cached = recent[name.payload() % recent.size()];
    if (cached && cached->name.load() == name && !cached->owner.load().is_none() &&
        &cached->runtime() == &runtime)
        return cached.get();
    auto& catalogue = runtime.service<Catalogue>();
    const std::lock_guard guard(catalogue.mutex_);
    const auto found = catalogue.named_.find(name.raw());
    if (found == catalogue.named_.end()) return nullptr;
    cached = Ref<Table>(*found->second);
    return cached.get();
}

void Catalogue::verify() {
    for (const Ref<Table>& table : all()) table->verify();
}

void Catalogue::stop() {
    for (const Ref<Table>& table : all()) remove(*table);
}

std::vector<Ref<Table>> Catalogue::all() {
    const std::lock_guard guard(mutex_);
    std::vector<Ref<Table>> tables;
    tables.reserve(records_.size());
    for (const auto& [number, record] : records_) tables.push_back(record.table);
    return tables;
}

Catalogue::Record* Catalogue::record_of(Table& table) {
    const auto found = records_.find(table.number());
    return found == records_.end() ? nullptr : &found->second;
}

bool Catalogue::add(Process& owner, Table& table, Heir heir) {
    owner.attachment<TableUser>();
    const std::lock_guard guard(mutex_);
    if (table.options().is_named && !named_.emplace(table.name.load().raw(), &table).second) return false;
    records_.emplace(table.number(), Record{Ref<Table>(table), std::move(heir), {}});
    change_owner(table, owner.pid());
    return true;
}

void Catalogue::change_owner(Table& table, Term owner) {
    owned_.erase({table.owner.exchange(owner).raw(), table.number()});
    if (!owner.is_none()) owned_.emplace(owner.raw(), table.number());
}

Ref<Table> Catalogue::forget(Table& table) {
    Ref<Table> kept(table);
    const Record* record = record_of(table);
    if (!record) return kept;
    for (const auto& [pid, count] : record->fixation.counts) fixed_.erase({pid, table.number()});
    if (table.options().is_named) named_.erase(table.name.load().raw());
    change_owner(table, Term::none());
    records_.erase(table.number());
    return kept;
}

void Catalogue::remove(Table& table) {
    std::unique_lock guard(mutex_);
    const Ref<Table> kept = forget(table);
    guard.unlock();
    kept->close();
}

bool Catalogue::rename(Table& table, Term name) {
    const std::lock_guard guard(mutex_);
    if (table.options().is_named && record_of(table)) {
        if (!named_.emplace(name.raw(), &table).second) return false;
        named_.erase(table.name.load().raw());
    }
    table.name = name;
    return true;
}

void Catalogue::announce_transfer(Table& table, Term from, Term to, Term gift) {
    runtime_.deliver(to, make_task([this, to](Process* owner) {
                         if (owner)
                             owner->attachment<TableUser>();
                         else
                             process_exited(to);
                     }));
    if (gift.is_none()) return;
    Heap heap;
    runtime_.deliver(to,
                     Signal::message(heap.make_tuple("ETS-TRANSFER"_atom, table.id(heap), from, gift), from));
}

void Catalogue::give_away(Table& table, Term receiver, Term gift) {
    std::unique_lock guard(mutex_);
    if (!record_of(table)) return;
    const Term giver = table.owner;
    change_owner(table, receiver);
    guard.unlock();
    announce_transfer(table, giver, receiver, gift);
}

void Catalogue::set_heir(Table& table, Heir heir) {
    const std::lock_guard guard(mutex_);
    if (Record* record = record_of(table)) std::swap(record->heir, heir);
}

Term Catalogue::heir_of(Table& table) {
    const std::lock_guard guard(mutex_);
    const Record* record = record_of(table);
    return record ? record->heir.pid : Term::none();
}

void Catalogue::unfix(Record& record, Term pid) {
    record.fixation.counts.erase(pid.raw());
    fixed_.erase({pid.raw(), record.table->number()});
    record.table->is_fixed = !record.fixation.counts.empty();
}

void Catalogue::set_fixed(Process& self, Table& table, bool fixed) {
    self.attachment<TableUser>();
    const std::lock_guard guard(mutex_);
    Record* record = record_of(table);
    if (!record) return;
    size_t& count = record->fixation.counts[self.pid().raw()];
    if (fixed) {
        if (!table.is_fixed.exchange(true)) record->fixation.since = runtime_.now();
        fixed_.emplace(self.pid().raw(), table.number());
        ++count;
    } else if (count == 0 || --count == 0) {
        unfix(*record, self.pid());
    }
}

Fixation Catalogue::fixation_of(Table& table) {
    const std::lock_guard guard(mutex_);
    const Record* record = record_of(table);
    return record ? record->fixation : Fixation();
}

void Catalogue::process_exited(Term pid) {
    const auto first_of = [&](const Holdings& holdings) -> Record* {
        const auto first = holdings.lower_bound({pid.raw(), 0});
        return first != holdings.end() && first->first == pid.raw() ? &records_.at(first->second) : nullptr;
    };
    std::unique_lock guard(mutex_);
    while (Record* record = first_of(fixed_)) unfix(*record, pid);
    while (const Record* record = first_of(owned_)) {
        const Ref<Table> table = record->table;
        const Heir heir = record->heir;
        const bool is_inherited = !heir.pid.is_none() && heir.pid != pid && runtime_.is_alive(heir.pid);
        if (is_inherited)
            change_owner(*table, heir.pid);
        else
            forget(*table);
        guard.unlock();
        if (is_inherited)
            announce_transfer(*table, pid, heir.pid, heir.gift.get());
        else
            table->close();
        guard.lock();
    }
}

}  // namespace purlin::stdlib::ets
