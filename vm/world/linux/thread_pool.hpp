#pragma once

#include <memory>

#include "vm/world/blocking_pool.hpp"

namespace purlin::vm {

/// All of its threads but the first start on demand.
std::unique_ptr<BlockingPool> make_thread_pool();

}  // namespace purlin::vm
