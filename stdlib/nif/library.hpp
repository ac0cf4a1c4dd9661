#pragma once

#include <deque>
#include <map>
#include <mutex>

#include "stdlib/nif/environment.hpp"
#include "vm/code/module.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::stdlib::nif {

/// One successful or ongoing load of a NIF library by one version of a module. Resources keep it alive.
struct Library : std::enable_shared_from_this<Library> {
    struct Binding {
        Native native;
        Library* library = nullptr;
        Job job;
    };

    Library(Runtime& owner, Module& served, void* shared_object, const ErlNifEntry& description);
    ~Library();
    Library(const Library&) = delete;
    Library& operator=(const Library&) = delete;

    /// Whether another running node has loaded this shared object, whose globals can serve only one.
    static bool is_used_elsewhere(const Runtime& runtime, const void* shared_object);

    std::atomic<Runtime*> runtime;  // null once the node has stopped
    std::shared_ptr<Module> module;
    void* handle;
    const ErlNifEntry& entry;
    void* private_data = nullptr;
    bool is_retired = false;  // its module was purged, so the last resource unloads it

    // What enif_set_option sets, while the library loads.
    using Hook = void (*)(void* private_data);
    bool delays_halt = false;
    Hook on_halt = nullptr;
    Hook on_unload_thread = nullptr;
    /// The calls that a halt must wait for. Other calls end before their schedulers do.
    std::atomic<uint32_t> dirty_calls = 0;
};

/// The natives that a library's functions become, and their continuations.
Result call_binding(Process& self, const Term* arguments);
/// Calls the library's `on_unload_thread`, on a scheduler's thread.
void leave_scheduler(const Library& library);
void register_continuation_native(NativeTable& table);

}  // namespace purlin::stdlib::nif

/// A kind of resource. An upgraded library may take it over, with all its objects.
struct enif_resource_type_t : std::enable_shared_from_this<enif_resource_type_t> {
    struct Implementation {
        std::shared_ptr<purlin::stdlib::nif::Library> library;
        ErlNifResourceTypeInit callbacks{};
    };

    Implementation get() const {
        const purlin::vm::SpinGuard guard(lock_);
        return implementation_;
    }
    Implementation exchange(Implementation other) {
        const purlin::vm::SpinGuard guard(lock_);
        return std::exchange(implementation_, std::move(other));
    }

    purlin::vm::Term module;
    purlin::vm::Term name;

private:
    mutable purlin::vm::SpinLock lock_;
    Implementation implementation_;
};

namespace purlin::stdlib::nif {

/// A runtime's libraries and resource types.
class Libraries final : public Service {
public:
    struct Failure {
        Term reason;
        std::string text;
    };

    explicit Libraries(Runtime& runtime) : runtime_(runtime) {}
    void stop() override;

    /// The rest of erlang:load_nif/2, for a module's code that asks for `path`.
    std::optional<Failure> load(Process& self, const std::string& path, Term argument);
    /// Lets go of the libraries whose modules were purged. `waiter` is kept until each that has no resources
    /// left is unloaded.
    void unload_purged(const std::shared_ptr<void>& waiter);
    /// Only during a library's load or upgrade callback.
    ErlNifResourceType* open_type(Library& library, const char* name, const ErlNifResourceTypeInit& callbacks,
                                  ErlNifResourceFlags flags, ErlNifResourceFlags* tried);

private:
    using TypeName = std::pair<Word, Word>;

    Library* library_of(const Module* module) const;
    std::optional<Failure> start(Process& self, const std::shared_ptr<Library>& library, Library* previous,
                                 Term argument);
    void retire_purged(const std::shared_ptr<void>& waiter);

    Runtime& runtime_;
    std::mutex mutex_;  // held throughout a load
    std::vector<std::shared_ptr<Library>> libraries_;
    std::deque<Library::Binding> bindings_;  // as long-lived as the functions that they replace
    std::map<TypeName, std::shared_ptr<ErlNifResourceType>> types_;
    /// What the types opened by the load in progress were before it.
    std::vector<std::pair<TypeName, ErlNifResourceType::Implementation>> undo_;
};

}  // namespace purlin::stdlib::nif
