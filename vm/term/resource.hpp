#pragma once

#include "vm/term/heap.hpp"

namespace purlin::vm {

/// A C++ object that Erlang code holds as a reference: a table, a file, a compiled pattern. Derive from it,
/// and take `T&` as a native's parameter.
class Resource : public Shared {
public:
    uint64_t number() const { return number_; }
    Term to_term(Heap& heap) {
        retain();
        return heap.make_handle(Kind::resource, this, number_);
    }

    /// Lets `find` see this resource. Encoders call it, so that the reference survives a round trip.
    void publish();
    /// The living, published resource with this reference number, if any.
    static Ref<Resource> find(uint64_t number);

protected:
    explicit Resource(size_t weight = 0);
    ~Resource() override;

private:
    uint64_t number_;
    std::atomic<bool> published_ = false;
};

template <typename T, typename... Args>
Ref<T> make_resource(Args&&... args) {
    return Ref<T>::adopt(new T(std::forward<Args>(args)...));
}

/// The `T` that `term` names, or null. Mark `T` final to make this cheap.
template <typename T>
T* resource_cast(Term term) {
    return term.is(Kind::resource) ? dynamic_cast<T*>(static_cast<Resource*>(term.as<Handle>().target))
                                   : nullptr;
}

}  // namespace purlin::vm
