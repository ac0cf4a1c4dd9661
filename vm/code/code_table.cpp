#include "vm/code/code_table.hpp"

#include <map>
#include <set>

#include "vm/code/export_table.hpp"
#include "vm/interpreter/entry_points.hpp"
#include "vm/loader/decoder.hpp"
#include "vm/native.hpp"
#include "vm/process/literal_sweep.hpp"
#include "vm/runtime.hpp"
#include "vm/support/unseen_ordering.hpp"
#include "vm/term/compare.hpp"
#include "vm/term/record.hpp"
#include "vm/tiering/tiering.hpp"

namespace purlin::vm {
namespace {

void redirect(Function& function, const Native& native) {
    function.replacement = &native;
    function.set_entries(entry_points.replaced_function);
}

}  // namespace

struct CodeTable::State {
    using FunKey = std::tuple<Word, uint32_t, uint32_t, uint32_t, std::array<uint8_t, 16>>;
    struct SharedKeys {
        Term tuple;
        std::unique_ptr<LiteralArea> area;
    };

    std::deque<Native> natives;
    std::set<Word> modules_with_natives;

    std::mutex decoding;
    std::mutex mutex;
    std::map<Word, Versions> versions;
    std::vector<std::unique_ptr<Module>> modules;
    Module* being_purged = nullptr;
    std::vector<Callback<void()>> after_purge;  // at most one for each process
    std::map<FunKey, FunEntry> funs;
    std::map<std::vector<Word>, SharedKeys> keys;
};

NativeTable::Entry& NativeTable::add(std::string_view module, std::string_view name, uint32_t arity,
                                     NativeFunction function) {
    return entries_.emplace_back(Entry{intern(module), intern(name), arity, function});
}

CodeTable::CodeTable(Runtime& runtime, const NativeTable& natives)
    : runtime_(runtime), exports_(std::make_unique<ExportTable>()), state_(std::make_unique<State>()) {
    for (const NativeTable::Entry& entry : natives.entries()) {
        if (!entry.is_in(runtime.options().release)) continue;
        Native& native = state_->natives.emplace_back();
        set_up_native(native, {entry.module, entry.name, entry.arity});
        native.set_function(entry.function);
        Export& link = exports_->intern(native.mfa);
        link.native = &native;
        link.link.target = &native;
        state_->modules_with_natives.insert(entry.module.raw());
    }
}

CodeTable::~CodeTable() = default;

Native* CodeTable::find_native(Term module, Term name, uint32_t arity) const {
    const Export* entry = exports_->find({module, name, arity});
    return entry ? entry->native : nullptr;
}

bool CodeTable::has_natives_in(Term module) const {
    return state_->modules_with_natives.contains(module.raw());
}
Export* CodeTable::find_export(const Mfa& mfa) const { return exports_->find(mfa); }
Export& CodeTable::intern_export(const Mfa& mfa) { return exports_->intern(mfa); }

const RecordDefinition* CodeTable::find_record(Term module, Term name) const {
    const Export* entry = find_export({module, name, 0});
    return entry ? entry->record.load(std::memory_order_acquire) : nullptr;
}

FunEntry& CodeTable::intern_fun(const LocalFunId& id) {
    const std::scoped_lock lock(state_->mutex);
    // The counts are part of the key, so that a forged fun can never enter code with the wrong arguments.
    const auto [found, is_new] =
        state_->funs.try_emplace({id.module.raw(), id.index, id.arity, id.captured_count, id.module_md5});
    FunEntry& entry = found->second;
    if (is_new) {
        entry.module = id.module;
        entry.module_md5 = id.module_md5;
        entry.index = id.index;
        entry.old_uniq = id.old_uniq;
        entry.arity = id.arity;
        entry.captured_count = id.captured_count;
    }
    return entry;
}

Term CodeTable::intern_keys(std::span<const Term> keys) {
    std::vector<Word> words{make_header(Kind::tuple, keys.size())};
    for (const Term key : keys) words.push_back(key.raw());
    const std::scoped_lock lock(state_->mutex);
    State::SharedKeys& shared = state_->keys[words];
    if (!shared.area) {
        shared.tuple = Term::boxed_at(words.data());
        shared.area = std::make_unique<LiteralArea>(std::span(&shared.tuple, 1));
    }
    return shared.tuple;
}

const Body& CodeTable::body_of(Function& function) {
    if (const Body* body = function.body()) return *body;
    const std::scoped_lock lock(state_->decoding);
    if (!function.body()) {
        const Body* body = decode_function(*this, function).release();
        for (const Instruction& instruction : body->instructions) note_published(&instruction);
        function.entry.store(body->entry, std::memory_order_release);
        function.decoded.store(body, std::memory_order_release);
    }
    return *function.body();
}

CodeTable::Versions CodeTable::versions(Term module) const {
    const std::scoped_lock lock(state_->mutex);
    const auto found = state_->versions.find(module.raw());
    return found == state_->versions.end() ? Versions{} : found->second;
}

std::vector<Term> CodeTable::loaded_modules() const {
    const std::scoped_lock lock(state_->mutex);
    std::vector<Term> names;
    for (const auto& [name, versions] : state_->versions) {
        if (versions.current) names.push_back(Term::from_raw(name));
    }
    return names;
}

size_t CodeTable::bytes() const {
    const std::scoped_lock lock(state_->mutex, state_->decoding);
    size_t bytes = 0;
    for (const auto& module : state_->modules) {
        bytes += module->code.size() + module->functions().size_bytes();
        if (!module->is_purged) bytes += module->literal_area->bytes();
        for (const Function& function : module->functions())
            bytes += function.body() ? function.body()->instructions.size_bytes() : 0;
    }
    return bytes;
}

std::vector<Term> CodeTable::install(std::span<std::unique_ptr<Module>> modules) {
    Module* displaced = nullptr;
    {
        const std::scoped_lock lock(state_->mutex);
        std::vector<Term> not_purged;
        for (const auto& module : modules) {
            const Versions& versions = state_->versions[module->name.raw()];
            if (versions.current && versions.old) not_purged.push_back(module->name);
        }
        if (!not_purged.empty()) return not_purged;
        for (auto& owned : modules) {
            Module& module = *state_->modules.emplace_back(std::move(owned));
            if (has_natives_in(module.name)) {
                for (Function& function : module.functions()) {
                    if (const Native* native =
                            find_native(module.name, function.mfa.name, function.mfa.arity))
                        redirect(function, *native);
                }
            }
            for (const Lambda& lambda : module.lambdas) {
                lambda.entry->name = lambda.function->mfa.name;
                lambda.entry->target = lambda.function;
            }
            Versions& versions = state_->versions[module.name.raw()];
            if (module.on_load)
                displaced = std::exchange(versions.awaiting_on_load, &module);
            else
                make_current(versions, module);
        }
    }
    if (displaced) discard(*displaced);
    return {};
}

Export& CodeTable::link_of(const RecordDefinition& record) {
    const RecordLayout layout(record.layout);
    return exports_->intern({layout.module(), layout.name(), 0});
}

void CodeTable::make_current(Versions& versions, Module& module) {
    // New targets go in before stale ones go out, so that no caller finds a function missing in between.
    for (Function* function : module.exports) {
        Export& entry = exports_->intern(function->mfa);
        if (!entry.native) entry.link.target = function;
    }
    for (const RecordDefinition& record : module.records) link_of(record).record = &record;
    make_old(versions);
    versions.current = &module;
}

void CodeTable::make_old(Versions& versions) {
    if (!versions.current) return;
    for (Function* function : versions.current->exports) {
        Export& entry = exports_->intern(function->mfa);
        const bool is_tracepoint = !entry.native && entry.target()->type == Code::Type::native;
        if (entry.target() == function || is_tracepoint) entry.link.target = &entry;
    }
    for (const RecordDefinition& record : versions.current->records) {
        const RecordDefinition* expected = &record;
        link_of(record).record.compare_exchange_strong(expected, nullptr);
    }
    versions.old = std::exchange(versions.current, nullptr);
}

bool CodeTable::finish_on_load(Term module, bool keep) {
    std::unique_lock lock(state_->mutex);
    Versions& versions = state_->versions[module.raw()];
    Module* waiting = std::exchange(versions.awaiting_on_load, nullptr);
    if (!waiting) return false;
    // Another version may have come and gone while the on_load function ran.
    Module* displaced = nullptr;
    if (!keep) displaced = std::exchange(versions.rejected, waiting);
    if (keep && versions.current) displaced = versions.old;
    if (keep) make_current(versions, *waiting);
    if (displaced == state_->being_purged) displaced = nullptr;
    lock.unlock();
    if (displaced) discard(*displaced);
    return true;
}

bool CodeTable::retire(Term module) {
    const std::scoped_lock lock(state_->mutex);
    Versions& versions = state_->versions[module.raw()];
    if (!versions.current || versions.old) return false;
    make_old(versions);
    return true;
}

/// A version with the same digest shares the entries of its funs, and takes them over.
void CodeTable::close_funs(const Module& module) {
    const Versions& versions = state_->versions[module.name.raw()];
    for (size_t i = 0; i < module.lambdas.size(); ++i) {
        const Lambda& lambda = module.lambdas[i];
        Callee* heir = nullptr;
        for (const Module* other : {versions.old, versions.awaiting_on_load, versions.current}) {
            if (other && other != &module && other != state_->being_purged && i < other->lambdas.size() &&
                other->lambdas[i].entry == lambda.entry)
                heir = other->lambdas[i].function;
        }
        if (lambda.entry->target == lambda.function) lambda.entry->target = heir;
    }
}

bool CodeTable::begin_purge(Term module, Unwanted which) {
    const std::scoped_lock lock(state_->mutex);
    const Versions& versions = state_->versions[module.raw()];
    Module* unwanted = which == Unwanted::old ? versions.old : versions.rejected;
    if (!unwanted || state_->being_purged) return false;
    close_funs(*unwanted);
    state_->being_purged = unwanted;
    return true;
}

void CodeTable::end_purge(bool discards) {
    std::unique_lock lock(state_->mutex);
    Module* module = std::exchange(state_->being_purged, nullptr);
    if (!module) return;
    Versions& versions = state_->versions[module->name.raw()];
    if (discards) {
        for (Module** place : {&versions.old, &versions.rejected}) {
            if (*place == module) *place = nullptr;
        }
    } else {
        for (const Lambda& lambda : module->lambdas) {
            if (!lambda.entry->target) lambda.entry->target = lambda.function;
        }
    }
    const std::vector<Callback<void()>> waiting = std::exchange(state_->after_purge, {});
    lock.unlock();
    if (discards) discard(*module);
    for (const Callback<void()>& proceed : waiting) proceed();
}

const Module* CodeTable::unwanted_version(Term module) const {
    const std::scoped_lock lock(state_->mutex);
    if (state_->being_purged && state_->being_purged->name == module) return state_->being_purged;
    const auto found = state_->versions.find(module.raw());
    return found == state_->versions.end() ? nullptr : found->second.old;
}

std::optional<const Callee*> CodeTable::target_of(const FunEntry& fun) const {
    if (const Callee* target = fun.target) return target;
    const std::scoped_lock lock(state_->mutex);
    const Module* module = state_->being_purged;
    if (!fun.target && module && module->name == fun.module && module->md5 == fun.module_md5)
        return std::nullopt;
    return fun.target.load();
}

void CodeTable::after_purge(Callback<void()> proceed) {
    std::unique_lock lock(state_->mutex);
    if (state_->being_purged) return state_->after_purge.push_back(std::move(proceed));
    lock.unlock();
    proceed();
}

void CodeTable::discard(Module& module) {
    {
        const std::scoped_lock lock(state_->mutex);
        close_funs(module);
    }
    const std::scoped_lock compiler_waits(runtime_.tiering().purging_mutex());
    runtime_.tiering().retire(module);
    std::unique_lock lock(state_->decoding);
    module.code = {};
    lock.unlock();
    // Code that was displaced has had no purge, so processes may still be in it.
    retire_literals(runtime_, std::move(module.literal_area), &module);
}

void set_up_native(Native& native, const Mfa& mfa) {
    native.type = Code::Type::native;
    native.mfa = mfa;
    native.set_handler(entry_points.native);
}

void replace_function(Function& function, Native& native) {
    set_up_native(native, function.mfa);
    redirect(function, native);
}

const Native& running_native(const Process& self) {
    const Code& at = *self.resume_at;
    return at.type == Code::Type::instruction ? static_cast<const Instruction&>(at).native()
                                              : static_cast<const Native&>(at);
}

const FunEntry& external_fun_entry(Runtime& runtime, Term module, Term name, uint32_t arity) {
    return runtime.code().intern_export({module, name, arity}).link;
}

Term shared_record_layout(Runtime& runtime, Term layout) {
    const RecordDefinition* known =
        runtime.code().find_record(RecordLayout(layout).module(), RecordLayout(layout).name());
    return known && exactly_equal(known->layout, layout) ? known->layout : layout;
}

const FunEntry& local_fun_entry(Runtime& runtime, const LocalFunId& id) {
    return runtime.code().intern_fun(id);
}

}  // namespace purlin::vm
