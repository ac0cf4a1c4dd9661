#include "vm/code/export_table.hpp"

#include "vm/interpreter/entry_points.hpp"

namespace purlin::vm {

size_t ExportTable::Slots::home_of(const Mfa& mfa) const {
    return ((mfa.module.raw() << 28) + mfa.name.raw() + mfa.arity) * 0x9E3779B97F4A7C15 >> shift;
}

void ExportTable::Slots::insert(Export& entry) {
    size_t slot = home_of(entry.mfa);
    while (entries[slot].load(std::memory_order_relaxed)) slot = (slot + 1) & (entries.size() - 1);
    entries[slot].store(&entry, std::memory_order_release);
}

ExportTable::ExportTable() : slots_(&generations_.emplace_back(14)) {}

Export* ExportTable::find(const Mfa& mfa) const {
    const Slots& slots = *slots_.load(std::memory_order_acquire);
    for (size_t slot = slots.home_of(mfa);; slot = (slot + 1) & (slots.entries.size() - 1)) {
        Export* entry = slots.entries[slot].load(std::memory_order_acquire);
        if (!entry || entry->mfa == mfa) return entry;
    }
}

Export& ExportTable::intern(const Mfa& mfa) {
    if (Export* found = find(mfa)) return *found;
    const std::scoped_lock lock(mutex_);
    if (Export* found = find(mfa)) return *found;
    if (2 * exports_.size() > slots_.load()->entries.size()) {
        Slots& larger = generations_.emplace_back(65 - slots_.load()->shift);
        for (Export& entry : exports_) larger.insert(entry);
        slots_ = &larger;
    }
    Export& entry = exports_.emplace_back();
    entry.type = Code::Type::missing;
    entry.set_handler(entry_points.missing_function);
    entry.mfa = mfa;
    entry.link.target = &entry;
    entry.link.module = mfa.module;
    entry.link.name = mfa.name;
    entry.link.arity = mfa.arity;
    entry.link.is_external = true;
    slots_.load()->insert(entry);
    return entry;
}

}  // namespace purlin::vm
