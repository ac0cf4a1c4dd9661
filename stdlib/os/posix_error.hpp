#pragma once

#include "vm/term/heap.hpp"

namespace purlin::stdlib {

/// The atom for an errno, such as `enoent`.
vm::Term posix_atom(int error);

/// {error, Posix}
vm::Term posix_error(vm::Heap& heap, int error);

}  // namespace purlin::stdlib
