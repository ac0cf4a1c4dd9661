#include "stdlib/nif/library.hpp"

#include <dlfcn.h>

#include <algorithm>

#include "stdlib/nif/nif.hpp"
#include "vm/code/code_table.hpp"
#include "vm/interpreter/entry_points.hpp"
#include "vm/scheduler/scheduler_pool.hpp"
#include "vm/support/mounts.hpp"
#include "vm/term/print.hpp"
#include "vm/term/text.hpp"

namespace purlin::stdlib::nif {
namespace {

/// Shared objects belong to the OS process, so this record of who uses them does too.
struct OpenLibraries {
    std::mutex mutex;
    std::vector<const Library*> all;
};

OpenLibraries& open_libraries() {
    static auto* const libraries = new OpenLibraries;  // a library's threads may outlive main
    return *libraries;
}

const void* object_holding(const void* address) {
    Dl_info place{};
    return dladdr(address, &place) != 0 ? place.dli_fbase : nullptr;
}

std::vector<ErlNifFunc> functions_of(const ErlNifEntry& entry) {
    constexpr int first_with_flags = 7;
    const auto count = static_cast<size_t>(entry.num_of_funcs);
    if (entry.minor >= first_with_flags) return {entry.funcs, entry.funcs + count};
    struct Flagless {
        const char* name;
        unsigned arity;
        NifFunction function;
    };
    std::vector<ErlNifFunc> functions;
    for (const Flagless& old : std::span(reinterpret_cast<const Flagless*>(entry.funcs), count))
        functions.push_back({old.name, old.arity, old.function, 0});
    return functions;
}

Function* function_for(const Module& module, const ErlNifFunc& function) {
    return module.find_function(find_atom(latin1_to_utf8(function.name)), function.arity);
}

/// Why `entry` cannot serve `module`; empty if it can.
std::string find_mismatch(const ErlNifEntry& entry, const Module& module) {
    for (const ErlNifFunc& function : functions_of(entry)) {
        const std::string name =
            to_string(module.name) + ':' + function.name + '/' + std::to_string(function.arity);
        if (!function_for(module, function)) return "Function not found " + name;
        if (function.flags > ERL_NIF_DIRTY_JOB_IO_BOUND)
            return "Illegal flags field value " + std::to_string(function.flags) + " for NIF " + name;
    }
    return "";
}

bool is_supported(const ErlNifEntry& entry, int newest_minor) {
    constexpr int with_experimental_maps = 5;  // which no later VM loads
    return entry.major == ERL_NIF_MAJOR_VERSION && entry.minor != with_experimental_maps &&
           entry.minor <= newest_minor;
}

}  // namespace

Library::Library(Runtime& owner, Module& served, void* shared_object, const ErlNifEntry& description)
    : runtime(&owner), module(served.shared_from_this()), handle(shared_object), entry(description) {
    const std::lock_guard guard(open_libraries().mutex);
    open_libraries().all.push_back(this);
}

/// A library that was in use when its node stopped stays mapped, as it may have threads running.
Library::~Library() {
    if (is_retired && entry.unload) {
        ErlNifEnv env{.library = this};
        entry.unload(&env, private_data);
    }
    std::unique_lock guard(open_libraries().mutex);
    std::erase(open_libraries().all, this);
    guard.unlock();
    if (runtime) dlclose(handle);
}

bool Library::is_used_elsewhere(const Runtime& runtime, const void* shared_object) {
    const std::lock_guard guard(open_libraries().mutex);
    return std::ranges::any_of(open_libraries().all, [&](const Library* library) {
        return library->handle == shared_object && library->runtime && library->runtime != &runtime;
    });
}

Runtime* runtime_for(const ErlNifEnv* env, const void* caller) {
    if (env && env->process) return &env->process->runtime();
    if (env && env->library) return env->library->runtime;
    const std::lock_guard guard(open_libraries().mutex);
    Runtime* found = nullptr;
    for (const Library* library : open_libraries().all) {
        Runtime* const runtime = library->runtime;
        if (runtime &&
            (!found || (runtime != found && object_holding(caller) == object_holding(&library->entry))))
            found = runtime;
    }
    return found;
}

void Libraries::stop() {
    const std::lock_guard guard(mutex_);
    if (const HaltRequest* halt = runtime_.halt_request(); halt && halt->flush) {
        for (const auto& library : libraries_)
            if (library->on_halt) library->on_halt(library->private_data);
        for (const auto& library : libraries_)
            while (const uint32_t calls = library->delays_halt ? library->dirty_calls.load() : 0)
                library->dirty_calls.wait(calls);
    }
    for (const auto& library : libraries_) library->runtime = nullptr;
}

Library* Libraries::library_of(const Module* module) const {
    const auto found =
        std::ranges::find(libraries_, module, [](const auto& library) { return library->module.get(); });
    return found == libraries_.end() ? nullptr : found->get();
}

void Libraries::unload_purged(const std::shared_ptr<void>& waiter) {
    const std::lock_guard guard(mutex_);
    retire_purged(waiter);
}

void Libraries::retire_purged(const std::shared_ptr<void>& waiter) {
    const auto is_purged = [](const std::shared_ptr<Library>& library) {
        return library->module->is_purged.load();
    };
    std::erase_if(types_, [&](const auto& type) { return is_purged(type.second->get().library); });
    std::erase_if(libraries_, [&](const auto& library) {
        library->is_retired = is_purged(library);
        if (library->is_retired && library->on_unload_thread)  // a pair lets go of its second part first
            runtime_.service<SchedulerPool>().run_on_each(
                [kept = std::pair(waiter, library)] { leave_scheduler(*kept.second); });
        return library->is_retired;
    });
}

std::optional<Libraries::Failure> Libraries::load(Process& self, const std::string& path, Term argument) {
    const std::lock_guard guard(mutex_);
    retire_purged(nullptr);
    std::unique_ptr<void, int (*)(void*)> handle(open_shared_library(path + ".so", RTLD_NOW), dlclose);
    if (!handle)
        return Failure{"load_failed"_atom, std::string("Failed to load NIF library: '") + dlerror() + '\''};
    auto* const describe = reinterpret_cast<ErlNifEntry* (*)()>(dlsym(handle.get(), "nif_init"));
    if (!describe)
        return Failure{"bad_lib"_atom,
                       std::string("Failed to find library init function: '") + dlerror() + '\''};
    const ErlNifEntry* entry = describe();
    if (!entry) return Failure{"bad_lib"_atom, "Library init-call unsuccessful"};
    const int minor = nif_minor_version(runtime_.options().release);
    if (!is_supported(*entry, minor))
        return Failure{"bad_lib"_atom, "Library version (" + std::to_string(entry->major) + '.' +
                                           std::to_string(entry->minor) + ") not compatible (with " +
                                           std::to_string(ERL_NIF_MAJOR_VERSION) + '.' +
                                           std::to_string(minor) + ")."};
    if (Library::is_used_elsewhere(runtime_, handle.get()))
        return Failure{"load_failed"_atom,
                       "NIF library '" + path + "' belongs to another node of this OS process."};

    const auto versions = runtime_.code().modules.versions(find_atom(latin1_to_utf8(entry->name)));
    Module* module = versions.awaiting_on_load ? versions.awaiting_on_load : versions.current;
    if (!module || !module->loads_nifs)
        return Failure{"bad_lib"_atom, std::string("Library module name '") + entry->name +
                                           "' does not match calling module"};
    if (library_of(module))
        return Failure{"reload"_atom, "NIF library already loaded (reload disallowed since OTP 20)."};
    if (std::string mismatch = find_mismatch(*entry, *module); !mismatch.empty())
        return Failure{"bad_lib"_atom, std::move(mismatch)};
    return start(self, std::make_shared<Library>(runtime_, *module, handle.release(), *entry),
                 library_of(versions.awaiting_on_load && versions.current ? versions.current : versions.old),
                 argument);
}

std::optional<Libraries::Failure> Libraries::start(Process& self, const std::shared_ptr<Library>& library,
                                                   Library* previous, Term argument) {
    const ErlNifEntry& entry = library->entry;
    if (previous && !entry.upgrade)
        return Failure{"upgrade"_atom, "Upgrade not supported by this NIF library."};
    ErlNifEnv env{.process = &self, .library = library.get(), .is_loading = true};
    const InCall in_call(env);
    int status = 0;
    if (previous)
        status = entry.upgrade(&env, &library->private_data, &previous->private_data, to_nif(argument));
    else if (entry.load)
        status = entry.load(&env, &library->private_data, to_nif(argument));
    for (auto& [name, before] : std::exchange(undo_, {})) {
        if (status == 0) break;
        if (before.library)
            types_.at(name)->exchange(std::move(before));
        else
            types_.erase(name);
    }
    if (status != 0) {
        const std::string step = previous ? "upgrade" : "load";
        return Failure{intern(step),
                       "Library " + step + "-call unsuccessful (" + std::to_string(status) + ")."};
    }

    libraries_.push_back(library);
    for (const ErlNifFunc& function : functions_of(entry)) {
        Library::Binding& binding = bindings_.emplace_back();
        binding.library = library.get();
        binding.job = {function.fptr, function.flags};
        binding.native.set_function(call_binding);
        binding.native.data = &binding;
        Function& stub = *function_for(*library->module, function);
        set_up_native(entry_points, binding.native, stub.mfa);
        stub.replace_with(binding.native, entry_points);
    }
    return std::nullopt;
}

ErlNifResourceType* Libraries::open_type(Library& library, const char* name,
                                         const ErlNifResourceTypeInit& callbacks, ErlNifResourceFlags flags,
                                         ErlNifResourceFlags* tried) {
    const Term atom = intern(latin1_to_utf8(name));
    const TypeName key{library.module->name.raw(), atom.raw()};
    const ErlNifResourceFlags action = types_.contains(key) ? ERL_NIF_RT_TAKEOVER : ERL_NIF_RT_CREATE;
    if (tried) *tried = (flags & action) != 0 ? action : flags;
    if ((flags & action) == 0) return nullptr;
    std::shared_ptr<ErlNifResourceType>& type = types_[key];
    if (!type) {
        type = std::make_shared<ErlNifResourceType>();
        type->module = library.module->name;
        type->name = atom;
    }
    undo_.emplace(undo_.begin(), key, type->exchange({library.shared_from_this(), callbacks}));
    return type.get();
}

}  // namespace purlin::stdlib::nif
