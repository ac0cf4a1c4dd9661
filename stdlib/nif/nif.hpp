#pragma once

#include "vm/code/result.hpp"
#include "vm/support/callback.hpp"
#include "vm/support/features.hpp"
#include "vm/support/release.hpp"

namespace purlin::vm {
class NativeTable;
class Resource;
}  // namespace purlin::vm

namespace purlin::stdlib {

/// The N of the NIF API's version, 2.N.
inline int nif_minor_version(vm::Release release) {
    if (release.has(vm::Feature::nif_api_2_18)) return 18;
    return release.has(vm::Feature::nif_api_2_17) ? 17 : 16;
}

/// Ends a native that has purged a module: it gives `answer` once the module's library is unloaded.
vm::Result unload_purged_libraries(vm::Process& self, vm::Term answer);

/// Visits a resource for each monitor that it holds on `process`.
void for_each_monitoring_resource(vm::Process& process, vm::FunctionRef<void(vm::Resource&)> visit);

/// Adds erlang:load_nif/2.
void register_nif_natives(vm::NativeTable& table);

}  // namespace purlin::stdlib
