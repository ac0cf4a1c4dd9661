#include "tools/cli/allocation.hpp"

#include <cstdio>
#include <cstdlib>
#include <exception>
#include <new>

#ifdef PURLIN_MIMALLOC
#include <malloc.h>
#include <mimalloc.h>
#include <sys/mman.h>
#include <cstdint>

#include "vm/support/address_space.hpp"
#include "vm/support/free_memory.hpp"

// The VM of a pack is not linked with mimalloc, which its launcher preloads where it can.
#pragma weak mi_collect
#pragma weak mi_manage_os_memory
#pragma weak mi_option_set

namespace {

bool has_main_begun = false;

void* or_throw(void* memory) {
    if (memory) return memory;
    if (!has_main_begun)
        purlin::cli::exit_for_lack_of_memory();  // there may be no room even for an exception
    throw std::bad_alloc();
}

/// A fifth of a start goes on faults for small pages. mimalloc gives each thread a segment, and uses it from
/// the front, so the fronts of the next few get huge pages.
void prepare_first_segments() {
    constexpr size_t segment = size_t{32} << 20;
    constexpr size_t front = size_t{4} << 20;
    constexpr size_t size = 3 * segment;
    if (purlin::vm::affordable_reservation(size) < size) return;

    void* mapping = mmap(nullptr, size + segment, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (mapping == MAP_FAILED) return;
    const size_t before = -reinterpret_cast<uintptr_t>(mapping) % segment;
    char* begin = static_cast<char*>(mapping) + before;
    munmap(mapping, before);
    munmap(begin + size, segment - before);
    for (size_t offset = 0; offset < size; offset += segment) madvise(begin + offset, front, MADV_HUGEPAGE);
    if (!mi_manage_os_memory(begin, size, /*is_committed=*/false, /*is_large=*/false, /*is_zero=*/true, -1))
        munmap(begin, size);
}

void tune_mimalloc() {
    prepare_first_segments();
    // Collections free and take large blocks in turn, which by default would go back to the OS in between.
    constexpr long milliseconds = 1000;
    purlin::vm::allocator_hooks = {
        .collect = [] { mi_collect(true); },
        .set_prompt = [](bool is_on) { mi_option_set(mi_option_decommit_delay, is_on ? 0 : milliseconds); }};
    purlin::vm::allocator_hooks.set_prompt(false);
}

}  // namespace

// mimalloc's own operators abort when it has no memory, as it is built as C. Its `delete` stays.
// NOLINTBEGIN(misc-new-delete-overloads,cert-dcl54-cpp)
void* operator new(size_t size) { return or_throw(std::malloc(size)); }
void* operator new[](size_t size) { return operator new(size); }
void* operator new(size_t size, std::align_val_t alignment) {
    return or_throw(memalign(static_cast<size_t>(alignment), size));
}
void* operator new[](size_t size, std::align_val_t alignment) { return operator new(size, alignment); }
// NOLINTEND(misc-new-delete-overloads,cert-dcl54-cpp)
#endif

namespace purlin::cli {

void exit_for_lack_of_memory() {
    std::fputs("purlin: out of memory\n", stderr);
    std::_Exit(1);
}

void set_up_allocation() {
#ifdef PURLIN_MIMALLOC
    has_main_begun = true;
    if (mi_manage_os_memory != nullptr) tune_mimalloc();
#endif
    // A process without memory exits, but the VM's own work, such as sending that exit, cannot be given up.
    static const std::terminate_handler usual = std::set_terminate([] {
        try {
            if (std::current_exception()) throw;
        } catch (const std::bad_alloc&) {
            exit_for_lack_of_memory();
        } catch (...) {  // NOLINT(bugprone-empty-catch): the usual handler names it
        }
        usual();
    });
}

}  // namespace purlin::cli
