#pragma once

#include "stdlib/nif/library.hpp"

namespace purlin::stdlib::nif {

/// While one exists, objects that lose their last reference on this thread wait for it to end. So a chain of
/// them is freed in a loop, and a NIF may release one while it holds a lock that the destructor takes.
class LaterDestructors {
public:
    LaterDestructors();
    ~LaterDestructors();
    LaterDestructors(const LaterDestructors&) = delete;
    LaterDestructors& operator=(const LaterDestructors&) = delete;

private:
    bool is_outermost_;
};

/// What an ErlNifMonitor holds.
struct Watch {
    Term ref;
    Term pid;
};

/// What erl_nif.h calls a resource object. The library's data follows it in memory.
class alignas(std::max_align_t) Object final : public Resource {
public:
    static Object& allocate(ErlNifResourceType& type, size_t size);
    static Object& holding(void* data) { return static_cast<Object*>(data)[-1]; }

    void* data() { return this + 1; }
    const ErlNifResourceType& type() const { return *type_; }

    /// Calls one of its type's callbacks, with `arguments` after the usual two. False if the type has none.
    template <typename Function, typename... Arguments>
    bool notify(Function* ErlNifResourceTypeInit::* callback, Arguments... arguments) {
        const auto [library, callbacks] = type_->get();
        ErlNifEnv env{.library = library.get()};
        const InCall in_call(env);
        if (callbacks.*callback) (callbacks.*callback)(&env, data(), arguments...);
        return callbacks.*callback != nullptr;
    }

    /// The monitors that have neither fired nor been removed, by reference.
    void add_monitor(Watch watch);
    bool remove_monitor(Term ref);

private:
    friend class LaterDestructors;

    Object(ErlNifResourceType& type, size_t size) : Resource(size), type_(type.shared_from_this()) {}
    void destroy() override;
    void finish();

    std::shared_ptr<ErlNifResourceType> type_;
    SpinLock lock_;
    std::vector<Watch> monitors_;
    Object* next_to_finish_ = nullptr;
};

/// Takes a monitor that its object has given up off the process that it watches.
void withdraw(const Object& object, Watch watch);

}  // namespace purlin::stdlib::nif
