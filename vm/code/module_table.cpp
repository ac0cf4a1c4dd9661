#include "vm/code/module_table.hpp"

#include <algorithm>
#include <ranges>

#include "vm/term/record.hpp"

namespace purlin::vm {

ModuleTable::Versions ModuleTable::versions(Term module) const {
    const std::scoped_lock lock(mutex_);
    const auto found = versions_.find(module.raw());
    return found == versions_.end() ? Versions{} : found->second;
}

std::vector<Term> ModuleTable::names() const {
    const std::scoped_lock lock(mutex_);
    std::vector<Term> names;
    for (const auto& [name, versions] : versions_) {
        if (versions.current) names.push_back(Term::from_raw(name));
    }
    std::ranges::sort(names, {}, atom_text);
    return names;
}

size_t ModuleTable::bytes() const {
    const std::scoped_lock lock(mutex_, bytecode_mutex_);
    size_t bytes = 0;
    for (const Module* module : std::views::keys(modules_)) {
        bytes += module->code.size() + module->functions().size_bytes();
        if (!module->is_purged) bytes += module->literal_area->bytes();
        for (const Function& function : module->functions())
            bytes += function.body() ? function.body()->instructions.size_bytes() : 0;
    }
    return bytes;
}

ModuleTable::Installed ModuleTable::install(std::span<std::unique_ptr<Module>> modules) {
    const std::scoped_lock lock(mutex_);
    Installed outcome;
    for (const auto& module : modules) {
        const Versions& versions = versions_[module->name.raw()];
        if (versions.current && versions.old) outcome.not_purged.push_back(module->name);
    }
    if (!outcome.not_purged.empty()) return outcome;

    for (auto& owned : modules) {
        Module& module = *owned;
        modules_.emplace(&module, std::move(owned));
        link_functions(module);
        Versions& versions = versions_[module.name.raw()];
        if (module.on_load)
            outcome.displaced = displace(std::exchange(versions.awaiting_on_load, &module));
        else
            make_current(versions, module);
    }
    return outcome;
}

void ModuleTable::link_functions(Module& module) {
    for (Function& function :
         exports_.has_natives_in(module.name) ? module.functions() : std::span<Function>()) {
        if (const Native* native = exports_.find_native(module.name, function.mfa.name, function.mfa.arity))
            function.replace_with(*native, entry_points_);
    }
    for (const Lambda& lambda : module.lambdas) {
        lambda.entry->name = lambda.function->mfa.name;
        lambda.entry->target = lambda.function;
    }
}

/// For a version that has lost its place. One that a purge is dealing with is left to that.
Module* ModuleTable::displace(Module* module) {
    if (!module || module == being_purged_) return nullptr;
    close_funs(*module);
    return module;
}

Export& ModuleTable::link_of(const RecordDefinition& record) {
    const RecordLayout layout(record.layout);
    return exports_.intern({layout.module(), layout.name(), 0});
}

void ModuleTable::make_current(Versions& versions, Module& module) {
    // New targets go in before stale ones go out, so that no caller finds a function missing in between.
    for (Function* function : module.exports) {
        Export& entry = exports_.intern(function->mfa);
        if (!entry.native) entry.link.target = function;
    }
    for (const RecordDefinition& record : module.records) link_of(record).record = &record;
    make_old(versions);
    versions.current = &module;
}

void ModuleTable::make_old(Versions& versions) {
    if (!versions.current) return;
    for (Function* function : versions.current->exports) {
        Export& entry = exports_.intern(function->mfa);
        const bool is_tracepoint = !entry.native && entry.target()->type == Code::Type::native;
        if (entry.target() == function || is_tracepoint) entry.link.target = &entry;
    }
    for (const RecordDefinition& record : versions.current->records) {
        const RecordDefinition* expected = &record;
        link_of(record).record.compare_exchange_strong(expected, nullptr);
    }
    versions.old = std::exchange(versions.current, nullptr);
}

std::optional<Module*> ModuleTable::finish_on_load(Term module, bool keep) {
    const std::scoped_lock lock(mutex_);
    Versions& versions = versions_[module.raw()];
    Module* waiting = std::exchange(versions.awaiting_on_load, nullptr);
    if (!waiting) return std::nullopt;
    if (!keep) return displace(std::exchange(versions.rejected, waiting));
    // Another version may have been loaded while the on_load function ran.
    Module* in_the_way = versions.current ? versions.old : nullptr;
    make_current(versions, *waiting);
    return displace(in_the_way);
}

bool ModuleTable::retire(Term module) {
    const std::scoped_lock lock(mutex_);
    Versions& versions = versions_[module.raw()];
    if (!versions.current || versions.old) return false;
    make_old(versions);
    return true;
}

/// A version with the same digest shares the entries of its funs, and takes them over.
void ModuleTable::close_funs(const Module& module) {
    const Versions& versions = versions_[module.name.raw()];
    for (size_t i = 0; i < module.lambdas.size(); ++i) {
        const Lambda& lambda = module.lambdas[i];
        Callee* heir = nullptr;
        for (const Module* other : {versions.old, versions.awaiting_on_load, versions.current}) {
            if (other && other != &module && other != being_purged_ && i < other->lambdas.size() &&
                other->lambdas[i].entry == lambda.entry)
                heir = other->lambdas[i].function;
        }
        if (lambda.entry->target == lambda.function) lambda.entry->target = heir;
    }
}

bool ModuleTable::begin_purge(Term module, Unwanted which) {
    const std::scoped_lock lock(mutex_);
    const Versions& versions = versions_[module.raw()];
    Module* unwanted = which == Unwanted::old ? versions.old : versions.rejected;
    if (!unwanted || being_purged_) return false;
    close_funs(*unwanted);
    being_purged_ = unwanted;
    return true;
}

Module* ModuleTable::end_purge(bool discards) {
    std::unique_lock lock(mutex_);
    Module* module = std::exchange(being_purged_, nullptr);
    if (!module) return nullptr;
    Versions& versions = versions_[module->name.raw()];
    if (discards) {
        for (Module** place : {&versions.old, &versions.rejected}) {
            if (*place == module) *place = nullptr;
        }
    } else {
        for (const Lambda& lambda : module->lambdas) {
            if (!lambda.entry->target) lambda.entry->target = lambda.function;
        }
    }
    const std::vector<Callback<void()>> waiting = std::exchange(waiting_, {});
    lock.unlock();
    for (const Callback<void()>& proceed : waiting) proceed();
    return discards ? module : nullptr;
}

const Module* ModuleTable::unwanted_version(Term module) const {
    const std::scoped_lock lock(mutex_);
    if (being_purged_ && being_purged_->name == module) return being_purged_;
    const auto found = versions_.find(module.raw());
    return found == versions_.end() ? nullptr : found->second.old;
}

std::optional<const Callee*> ModuleTable::target_of(const FunEntry& fun) const {
    if (const Callee* target = fun.target) return target;
    const std::scoped_lock lock(mutex_);
    const Module* module = being_purged_;
    if (!fun.target && module && module->name == fun.module && module->md5 == fun.module_md5)
        return std::nullopt;
    return fun.target.load();
}

void ModuleTable::after_purge(Callback<void()> proceed) {
    std::unique_lock lock(mutex_);
    if (being_purged_) return waiting_.push_back(std::move(proceed));
    lock.unlock();
    proceed();
}

void ModuleTable::drop_bytecode(Module& module) {
    PURLIN_ASSERT(module.is_purged);
    const std::scoped_lock lock(bytecode_mutex_);
    module.code = std::vector<uint8_t>();
}

std::shared_ptr<Module> ModuleTable::forget(const Module& module) {
    PURLIN_ASSERT(module.is_purged);
    const std::scoped_lock lock(mutex_);
    ++forgotten_;
    return std::move(modules_.extract(&module).mapped());
}

bool ModuleTable::has_instruction_at(Word address) const {
    const std::scoped_lock lock(mutex_);
    for (const Module* module : std::views::keys(modules_)) {
        for (const Function& function : module->functions()) {
            const Body* body = function.body();
            if (!body) continue;
            const Word offset = address - reinterpret_cast<Word>(body->instructions.data());
            if (offset < body->instructions.size_bytes()) return offset % sizeof(Instruction) == 0;
        }
    }
    return false;
}

}  // namespace purlin::vm
