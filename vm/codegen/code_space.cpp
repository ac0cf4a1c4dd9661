#include "vm/codegen/code_space.hpp"

#include <sys/mman.h>

#include <unistd.h>
#include <algorithm>

#include "vm/support/address_space.hpp"
#include "vm/support/invariant.hpp"

namespace purlin::vm {

static size_t in_whole_lines(size_t bytes) {
    constexpr size_t line = 64;
    return (bytes + line - 1) / line * line;
}

// Anonymous memory, because `perf` looks for the names of functions only in that.
CodeSpace::CodeSpace() : capacity_(affordable_reservation(size_t{1} << 30) / 2) {
    free_.take(in_whole_lines(1));  // UndefinedBehaviorSanitizer reads the bytes before a function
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

size_t CodeSpace::used() const {
    const std::scoped_lock lock(mutex_);
    return used_;
}

const uint8_t* CodeSpace::reserve(size_t bytes) {
    const size_t size = in_whole_lines(bytes);
    const std::scoped_lock lock(mutex_);
    const std::optional<size_t> offset = is_available() ? free_.take(size) : std::nullopt;
    if (!offset) return nullptr;
    used_ += size;
    extent_ = std::max(extent_, *offset + size);
    return executable_ + *offset;
}

void CodeSpace::publish(const uint8_t* place, std::span<const uint8_t> code) {
    const auto offset = static_cast<size_t>(place - executable_);
    const std::scoped_lock lock(mutex_);
    PURLIN_ASSERT(offset + code.size() <= extent_);
    std::ranges::copy(code, writable_ + offset);
    auto* begin = reinterpret_cast<char*>(executable_ + offset);
    __builtin___clear_cache(begin, begin + code.size());
    // A page that stayed mapped twice would count twice as resident. Dropping a mapping keeps the contents.
    constexpr size_t step = size_t{256} << 10;
    written_ += code.size();
    if (written_ < step) return;
    written_ = 0;
    madvise(writable_, extent_, MADV_DONTNEED);
}

void CodeSpace::release(std::span<const uint8_t> code) {
    const RangeAllocator::Range range{static_cast<size_t>(code.data() - executable_),
                                      in_whole_lines(code.size())};
    constexpr uint8_t no_instruction = 0xFF;  // on x86-64 and on AArch64
    if (checks_invariants) std::fill_n(writable_ + range.offset, range.size, no_instruction);
    const std::scoped_lock lock(mutex_);
    used_ -= range.size;
    const auto [offset, size] = free_.give_back(range, static_cast<size_t>(getpagesize()));
    if (size != 0) madvise(writable_ + offset, size, MADV_REMOVE);
}

}  // namespace purlin::vm
