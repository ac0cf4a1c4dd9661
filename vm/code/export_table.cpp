#include "vm/code/export_table.hpp"

namespace purlin::vm {

size_t ExportTable::Slots::home_of(const Mfa& mfa) const {
    return ((mfa.module.raw() << 28) + mfa.name.raw() + mfa.arity) * 0x9E3779B97F4A7C15 >> shift;
}

void ExportTable::Slots::insert(Export& entry) {
    size_t slot = home_of(entry.mfa);
    while (entries[slot].load(std::memory_order_relaxed)) slot = (slot + 1) & (entries.size() - 1);
    entries[slot].store(&entry, std::memory_order_release);
}

ExportTable::ExportTable(const EntryPoints& entry_points, const NativeList& natives, Release release)
    : missing_function_(entry_points.missing_function), slots_(&generations_.emplace_back(14)) {
    for (const NativeList::Entry& entry : natives.entries()) {
        if (!entry.is_in(release)) continue;
        Native& native = natives_.emplace_back();
        set_up_native(entry_points, native, {entry.module, entry.name, entry.arity});
        native.set_function(entry.function);
        Export& link = intern(native.mfa);
        link.native = &native;
        link.link.target = &native;
        modules_with_natives_.insert(entry.module.raw());
    }
}

Native* ExportTable::find_native(Term module, Term name, uint32_t arity) const {
    const Export* entry = find({module, name, arity});
    return entry ? entry->native : nullptr;
}

const RecordDefinition* ExportTable::find_record(Term module, Term name) const {
    const Export* entry = find({module, name, 0});
    return entry ? entry->record.load(std::memory_order_acquire) : nullptr;
}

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
    entry.set_handler(missing_function_);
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
