#pragma once

#include <cstddef>
#include <cstring>
#include <new>
#include <type_traits>

namespace purlin::vm {

/// A vector of trivial values whose first `Inline` elements need no allocation: the explicit stack of a
/// walk over a term, or a native's scratch list.
template <typename T, size_t Inline = 32>
class SmallVector {
    static_assert(std::is_trivially_copyable_v<T>);

public:
    SmallVector() {}  // NOLINT(modernize-use-equals-default): value-initialisation would zero the storage
    ~SmallVector() { release(); }
    SmallVector(const SmallVector&) = delete;
    SmallVector& operator=(const SmallVector&) = delete;

    void push_back(T value) {
        if (end_ == limit_) [[unlikely]]
            grow();
        new (end_++) T(value);
    }
    T pop_back() { return *--end_; }
    void clear() { end_ = begin_; }
    void truncate(size_t size) { end_ = begin_ + size; }

    T& back() { return end_[-1]; }
    T& operator[](size_t index) { return begin_[index]; }
    const T& operator[](size_t index) const { return begin_[index]; }
    bool empty() const { return end_ == begin_; }
    size_t size() const { return static_cast<size_t>(end_ - begin_); }
    T* data() const { return begin_; }
    T* begin() const { return begin_; }
    T* end() const { return end_; }

private:
    [[gnu::noinline]] void grow() {
        const size_t count = size();
        auto* larger = static_cast<T*>(::operator new(2 * count * sizeof(T)));
        std::memcpy(static_cast<void*>(larger), begin_, count * sizeof(T));
        release();
        begin_ = larger;
        end_ = larger + count;
        limit_ = larger + 2 * count;
    }
    void release() {
        if (begin_ != reinterpret_cast<T*>(storage_)) ::operator delete(begin_);
    }

    alignas(T) std::byte storage_[Inline * sizeof(T)];
    T* begin_ = reinterpret_cast<T*>(storage_);
    T* end_ = begin_;
    T* limit_ = begin_ + Inline;
};

}  // namespace purlin::vm
