#pragma once

namespace purlin::cli {

/// Tunes the allocator, and makes an uncaught `std::bad_alloc` end in `exit_for_lack_of_memory`.
void set_up_allocation();

[[noreturn]] void exit_for_lack_of_memory();

}  // namespace purlin::cli
