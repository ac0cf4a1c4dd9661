#include "vm/process/stack.hpp"

#include <algorithm>
#include <cstdlib>
#include <new>

#include "vm/support/byte_count.hpp"

namespace purlin::vm {
namespace {

constexpr size_t min_capacity = 16;

}  // namespace

void Stack::grow(size_t words) {
    resize(std::max({min_capacity, 2 * capacity(), this->words().size() + words + slack}));
}

void Stack::trim() {
    const size_t needed = words().size() + slack;
    if (capacity() > min_capacity && capacity() > 4 * needed) resize(std::max(min_capacity, 2 * needed));
}

void Stack::resize(size_t capacity) {
    auto* memory = static_cast<Term*>(std::malloc(capacity * sizeof(Term)));
    if (!memory) throw std::bad_alloc();
    Term* new_top = std::ranges::copy_backward(words(), memory + capacity).out;
    release();
    HeapBytes::add(capacity * sizeof(Term));
    top = new_top;
    limit = memory + slack;
    end_ = memory + capacity;
}

void Stack::release() {
    HeapBytes::remove(capacity() * sizeof(Term));
    if (limit) std::free(limit - slack);
    top = limit = end_ = nullptr;
}

}  // namespace purlin::vm
