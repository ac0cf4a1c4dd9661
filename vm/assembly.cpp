#include "vm/assembly.hpp"

#include "vm/code/code_table.hpp"
#include "vm/interpreter/entry_points.hpp"
#include "vm/scheduler/scheduler_pool.hpp"
#include "vm/tiering/tiering.hpp"
#include "vm/world/linux/linux_world.hpp"

namespace purlin::vm {

std::unique_ptr<Runtime> make_runtime(const RuntimeOptions& options, const NativeList& natives,
                                      std::unique_ptr<World> world) {
    if (!world) world = std::make_unique<LinuxWorld>();
    auto runtime = std::make_unique<Runtime>(
        options, std::move(world), std::make_unique<CodeTable>(entry_points, natives, options.release));
    // As the first services, these outlast all the others.
    runtime->dispatcher = &runtime->service<SchedulerPool>();
    runtime->code().tiers = &runtime->service<Tiering>();
    return runtime;
}

}  // namespace purlin::vm
