#pragma once

#include <string_view>

#include "vm/process/runtime.hpp"

namespace purlin::channel {

/// Writes all of `bytes`, waiting as long as that takes unless `runtime` halts. Returns 0 or an errno.
int write_all(const vm::Runtime& runtime, int descriptor, std::string_view bytes);

}  // namespace purlin::channel
