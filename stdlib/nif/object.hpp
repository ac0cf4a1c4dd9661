#pragma once

#include "stdlib/nif/library.hpp"

namespace purlin::stdlib::nif {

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
        if (callbacks.*callback) (callbacks.*callback)(&env, data(), arguments...);
        return callbacks.*callback != nullptr;
    }

    /// The monitors that have neither fired nor been removed, by reference.
    void add_monitor(Term ref);
    bool remove_monitor(Term ref);

private:
    Object(ErlNifResourceType& type, size_t size) : Resource(size), type_(type.shared_from_this()) {}
    void destroy() override;

    std::shared_ptr<ErlNifResourceType> type_;
    SpinLock lock_;
    std::vector<Term> monitors_;
};

}  // namespace purlin::stdlib::nif
