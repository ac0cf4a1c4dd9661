#include "vm/codegen/code_space.hpp"

#include <sys/mman.h>

#include <algorithm>

#include "vm/support/address_space.hpp"
#include "vm/support/invariant.hpp"

namespace purlin::vm {

// Anonymous memory, because `perf` looks for the names of functions only in that.
CodeSpace::CodeSpace() : capacity_(affordable_reservation(size_t{1} << 30) / 2) {
    void* first =
        mmap(nullptr, capacity_, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (first == MAP_FAILED) return;
    writable_ = static_cast<uint8_t*>(first);
    void* second = mremap(first, 0, capacity_, MREMAP_MAYMOVE);  // moving none of it maps it again
    if (second == MAP_FAILED) return;
    if (mprotect(second, capacity_, PROT_READ | PROT_EXEC) == 0)
        executable_ = static_cast<uint8_t*>(second);
    else
        munmap(second, capacity_);
}

CodeSpace::~CodeSpace() {
    for (uint8_t* mapping : {executable_, writable_}) {
        if (mapping) munmap(mapping, capacity_);
    }
}

const uint8_t* CodeSpace::reserve(size_t bytes) {
    constexpr size_t line = 64;
    const size_t rounded = (bytes + line - 1) / line * line;
    if (!has_room(rounded)) return nullptr;
    const size_t offset = used_.fetch_add(rounded, std::memory_order_relaxed);
    return offset + rounded <= capacity_ ? executable_ + offset : nullptr;
}

void CodeSpace::publish(const uint8_t* place, std::span<const uint8_t> code) {
    const auto offset = static_cast<size_t>(place - executable_);
    PURLIN_ASSERT(offset + code.size() <= used());
    std::ranges::copy(code, writable_ + offset);
    auto* begin = reinterpret_cast<char*>(executable_ + offset);
    __builtin___clear_cache(begin, begin + code.size());
    // A page that stayed mapped twice would count twice as resident. Dropping a mapping keeps the contents.
    constexpr size_t step = size_t{256} << 10;
    const size_t before = written_.fetch_add(code.size(), std::memory_order_relaxed);
    if (before / step != (before + code.size()) / step)
        madvise(writable_, std::min(used(), capacity_), MADV_DONTNEED);
}

}  // namespace purlin::vm
