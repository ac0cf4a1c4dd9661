#pragma once

#include <algorithm>
#include <condition_variable>
#include <thread>

#include "vm/codegen/code_space.hpp"
#include "vm/process/runtime.hpp"
#include "vm/scheduler/scheduler_pool.hpp"
#include "vm/tiering/backlog.hpp"
#include "vm/tiering/installed_code.hpp"
#include "vm/tiering/jit_log.hpp"
#include "vm/tiering/optimising_tier.hpp"
#include "vm/tiering/tiering.hpp"
#include "vm/world/world.hpp"

namespace purlin::vm {

/// What tiering.cpp, which decides and installs, shares with optimiser_thread.cpp, which runs the errands.
struct Tiering::State {
    using Errand = Backlog::Errand;
    using Product = OptimisingTier::Product;

    explicit State(Runtime& owner)
        : runtime(owner),
          mode(owner.options().jit),
          is_synchronous(mode == JitMode::eager || owner.options().jit_stress) {}

    uint32_t countdown_at(uint16_t heat) const {
        // The calls from one heat to the next. The last repeats.
        static constexpr uint32_t countdowns[] = {30, 200, 1000, 4000, 20000};
        constexpr uint32_t under_stress = 3;
        return runtime.options().jit_stress ? under_stress
                                            : countdowns[std::min<size_t>(heat, std::size(countdowns) - 1)];
    }
    OptimisingTier& tier() {
        if (!optimising)
            optimising.emplace(runtime.code(), space, runtime.world().storage(),
                               runtime.options().library_directory, purging, is_synchronous);
        return *optimising;
    }

    // These need `mutex`.
    uint64_t work_done() const { return runtime.service<SchedulerPool>().totals().reductions; }

    void interpret(Function& function) const;
    void update_baseline(Function& function);
    void enqueue(Function& function, Errand errand);
    void install(Function& root, Product& product);
    void drop_code(Function& function);
    void drop_code_if(FunctionRef<bool(const MachineCode&)> is_stale);
    void free_dropped_code();
    void end_compiling(std::unique_lock<std::mutex>& lock);
    Backlog::Job next_job(std::unique_lock<std::mutex>& lock);

    /// Gives the errand that must follow, if any.
    std::optional<Errand> run(Backlog::Job job);
    void optimise_now(Function& function);
    void work();
    template <typename Fill>
    auto fill_cache(Fill fill);

    Runtime& runtime;
    const JitMode mode;
    const bool is_synchronous;
    std::shared_ptr<CodeSpace> space = std::make_shared<CodeSpace>();
    JitLog log;
    std::mutex purging;

    std::mutex compiling;
    std::optional<OptimisingTier> optimising;

    std::mutex mutex;
    std::condition_variable has_work;
    Backlog backlog;
    InstalledCode installed;
    bool is_on_job = false;
    int compilers_at_work = 0;                       // other than on schedulers
    std::vector<std::shared_ptr<Module>> graveyard;  // waits for them
    std::thread worker;
    Figures figures;
    bool is_stopping = false;
};

}  // namespace purlin::vm
