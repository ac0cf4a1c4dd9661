#pragma once

#include <cstddef>

namespace purlin::vm {

// Large heaps get their memory straight from the OS. They reserve room for the worst case and touch little of
// it, so with recycled memory the rest would stay resident for nothing.

inline constexpr size_t huge_page = size_t{2} << 20;

/// Null if there is no room. It gets huge pages if `sure_bytes`, which will soon be written, fill one.
void* map_pages(size_t bytes, size_t sure_bytes);
void unmap_pages(void* memory, size_t bytes);

}  // namespace purlin::vm
