#pragma once

#include "vm/code/native_list.hpp"
#include "vm/process/runtime.hpp"
#include "vm/world/world.hpp"

namespace purlin::vm {

/// A runtime with its interpreter, compilers and schedulers. Without a `world`, it lives in the real one.
std::unique_ptr<Runtime> make_runtime(const RuntimeOptions& options, const NativeList& natives,
                                      std::unique_ptr<World> world = nullptr);

}  // namespace purlin::vm
