#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <new>

namespace purlin::vm {

/// A large array of zeroed values that costs only the pages that get written.
template <typename T>
class LazyArray {
public:
    explicit LazyArray(size_t size) : size_(size) {
        void* memory = mmap(nullptr, size * sizeof(T), PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
        if (memory == MAP_FAILED) throw std::bad_alloc();
        data_ = static_cast<T*>(memory);
    }
    ~LazyArray() { munmap(static_cast<void*>(data_), size_ * sizeof(T)); }
    LazyArray(const LazyArray&) = delete;
    LazyArray& operator=(const LazyArray&) = delete;

    T& operator[](size_t index) const { return data_[index]; }
    size_t size() const { return size_; }

private:
    T* data_;
    size_t size_;
};

}  // namespace purlin::vm
