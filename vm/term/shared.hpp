#pragma once

#include <atomic>
#include <span>
#include <utility>

#include "vm/term/term.hpp"

namespace purlin::vm {

/// An object outside any heap, kept alive by the terms and `Ref`s that name it. The last release may come
/// from any thread, in the middle of a collection: a destructor may send signals but must not wait.
class Shared {
public:
    Shared(const Shared&) = delete;
    Shared& operator=(const Shared&) = delete;

    void retain() { references_.fetch_add(1, std::memory_order_relaxed); }
    void release() {
        if (references_.fetch_sub(1, std::memory_order_acq_rel) == 1) destroy();
    }
    /// Retains unless the object is already being destroyed.
    bool try_retain() {
        size_t count = references_.load(std::memory_order_relaxed);
        while (count != 0 && !references_.compare_exchange_weak(count, count + 1)) {
        }
        return count != 0;
    }
    size_t reference_count() const { return references_.load(std::memory_order_relaxed); }
    /// The bytes that this object holds. Heaps collect sooner when they keep many alive.
    size_t weight() const { return weight_; }

protected:
    explicit Shared(size_t weight) : weight_(weight) {}
    virtual ~Shared() = default;
    virtual void destroy() { delete this; }

private:
    friend struct PrivateOffsets;

    std::atomic<size_t> references_ = 1;
    size_t weight_;
};

/// An owning pointer to a Shared.
template <typename T>
class Ref {
public:
    Ref() = default;
    explicit Ref(T& object) : object_(&object) { object.retain(); }
    /// Takes over a reference that the caller holds, such as the one that a new object starts with.
    static Ref adopt(T* object) {
        Ref ref;
        ref.object_ = object;
        return ref;
    }
    Ref(const Ref& other) : object_(other.object_) {
        if (object_) object_->retain();
    }
    Ref(Ref&& other) noexcept : object_(std::exchange(other.object_, nullptr)) {}
    Ref& operator=(Ref other) noexcept {
        std::swap(object_, other.object_);
        return *this;
    }
    ~Ref() {
        if (object_) object_->release();
    }

    T* get() const { return object_; }
    T* operator->() const { return object_; }
    T& operator*() const { return *object_; }
    explicit operator bool() const { return object_ != nullptr; }
    /// Hands the reference to the caller.
    T* detach() { return std::exchange(object_, nullptr); }

private:
    T* object_ = nullptr;
};

/// The bytes of a large binary. They never move, so pointers into them stay valid while it lives.
class Buffer : public Shared {
public:
    /// Uninitialised bytes; throws std::bad_alloc, which a native's caller sees as system_limit.
    static Ref<Buffer> allocate(size_t capacity);
    /// The bytes held by all buffers in the OS process.
    static size_t total_bytes();

    uint8_t* data() const { return data_; }
    size_t capacity() const { return weight(); }
    std::span<uint8_t> bytes() const { return {data_, capacity()}; }

protected:
    Buffer(uint8_t* data, size_t capacity) : Shared(capacity), data_(data) {}

private:
    uint8_t* data_;
};

/// The heap object through which a term holds a Shared. Each heap chains its handles, to release the
/// dead ones after a collection.
struct Handle {
    static constexpr size_t words = 4;
    static constexpr Word not_appendable = ~Word{0};

    Word header;
    Handle* next;
    Shared* target;
    /// Of a resource: its reference number. Of a buffer: the bit at which this heap may append in place.
    Word detail;
};

}  // namespace purlin::vm
