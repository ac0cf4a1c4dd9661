#include "vm/support/large_pages.hpp"

#include <sys/mman.h>

#include <cstdint>

namespace purlin::vm {

static size_t in_huge_pages(size_t bytes) { return (bytes + huge_page - 1) / huge_page * huge_page; }

void* map_pages(size_t bytes, size_t sure_bytes) {
    const size_t size = in_huge_pages(bytes);
    void* mapping =
        mmap(nullptr, size + huge_page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapping == MAP_FAILED) return nullptr;
    const size_t before = -reinterpret_cast<uintptr_t>(mapping) % huge_page;
    char* begin = static_cast<char*>(mapping) + before;
    if (before != 0) munmap(mapping, before);
    munmap(begin + size, huge_page - before);
    if (sure_bytes >= huge_page) madvise(begin, size, MADV_HUGEPAGE);
    return begin;
}

void unmap_pages(void* memory, size_t bytes) { munmap(memory, in_huge_pages(bytes)); }

}  // namespace purlin::vm
