#pragma once

#include <expected>

namespace purlin::vm {

/// A value, or the errno that says why there is none.
template <typename T>
using OrErrno = std::expected<T, int>;

}  // namespace purlin::vm
