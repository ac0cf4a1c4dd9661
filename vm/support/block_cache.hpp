#pragma once

#include <cstddef>

namespace purlin::vm {

// malloc and free, but the last few megabytes of freed large blocks are kept for reuse. An allocator gives
// such blocks back to the OS within milliseconds, and a stream of large binaries would fault in every page.

/// Null if there is no memory.
void* allocate_block(size_t size);
/// `size` is as it was asked for.
void free_block(void* block, size_t size);
void empty_block_cache();

}  // namespace purlin::vm
