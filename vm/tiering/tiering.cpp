#include "vm/tiering/tiering.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <condition_variable>

#include "vm/baseline/baseline.hpp"
#include "vm/code/code_table.hpp"
#include "vm/codegen/code_space.hpp"
#include "vm/interpreter/entry_points.hpp"
#include "vm/loader/decoder.hpp"
#include "vm/process/runtime.hpp"
#include "vm/scheduler/scheduler_pool.hpp"
#include "vm/support/idle_wait.hpp"
#include "vm/support/thread.hpp"
#include "vm/tiering/backlog.hpp"
#include "vm/tiering/installed_code.hpp"
#include "vm/tiering/jit_log.hpp"
#include "vm/tiering/optimising_tier.hpp"
#include "vm/world/world.hpp"

namespace purlin::vm {
namespace {

using Errand = Backlog::Errand;
using Product = OptimisingTier::Product;

/// The calls from one heat to the next. The last repeats.
constexpr uint32_t countdowns[] = {30, 200, 1000, 4000, 20000};
constexpr uint16_t heat_to_ask_cache = 3;
constexpr uint16_t heat_to_plan = 7;
constexpr uint16_t heat_to_compile_under_stress = 5;
constexpr uint32_t failures_to_recompile = 40;
constexpr uint8_t max_compilations = 12;
/// A boot is over before baseline code would have paid for itself.
constexpr uint64_t reductions_before_baseline = 250'000;
/// A short script is over before the compiler would have.
constexpr uint64_t reductions_before_compiling = 2'000'000;

bool is_diverted(const Function& function) { return function.replacement || function.module->is_purged; }

/// LLVM takes about 2 microseconds for each byte of a program. A call then saves a few nanoseconds, and more
/// in a longer function; but the code is kept for later runs too.
uint16_t heat_that_pays(const Function& function, size_t program_bytes) {
    const size_t bytes_per_heat = 80 + 3 * std::min<size_t>(function.baseline_size, 100);
    return static_cast<uint16_t>(std::clamp<size_t>(program_bytes / bytes_per_heat, heat_to_plan, INT16_MAX));
}

void assume_all_runs(const Body& body) {
    for (const Instruction& instruction : body.instructions) instruction.note(seen::visited);
}

const char* cause_of(const ExitSite& site) {
    const auto news = static_cast<uint8_t>(site.blame->seen() & ~site.feedback);
    if ((news & seen::visited) != 0) return "a path that had not run";
    return (news & ~seen::miss) != 0 ? "a new type" : "a failed short cut";
}

std::string describe(const ExitSite& site) {
    const Function& function = site.blame->function();
    const uint32_t line =
        function.module->locations[function.body()->locations[function.body()->index_of(site.blame)]].line;
    return std::string("deoptimised by ") + cause_of(site) + " in " +
           std::string(atom_text(function.mfa.name)) + " near line " + std::to_string(line);
}

}  // namespace

struct Tiering::State {
    explicit State(Runtime& owner)
        : runtime(owner),
          mode(owner.options().jit),
          is_synchronous(mode == JitMode::eager || owner.options().jit_stress) {}

    uint32_t countdown_at(uint16_t heat) const {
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

void Tiering::State::interpret(Function& function) const {
    function.heat = 0;
    function.baseline_size = 0;
    function.calls_until_hot = mode == JitMode::on && space->is_available() ? countdown_at(0) : 0;
    function.set_entries(entry_points.interpreted_function, entry_points.interpreted_from_memory);
}

void Tiering::State::update_baseline(Function& function) {
    const auto size =
        static_cast<uint32_t>(std::ranges::count_if(function.body()->instructions, [](const Instruction& in) {
            return (in.seen() & seen::visited) != 0;
        }));
    if (std::exchange(function.baseline_size, size) == size) return;
    const std::span<const uint8_t> code =
        install_baseline_code(function, *space, is_synchronous ? Counting::exact : Counting::rough);
    if (code.empty()) return;
    ++figures.baseline;
    installed.add(function, std::make_unique<MachineCode>(space, code));
    log.name_code(function.mfa, "baseline", code.data(), code.data() + code.size());
}

void Tiering::State::enqueue(Function& function, Errand errand) {
    if (is_stopping || function.is_declined || function.module->is_purged ||
        std::exchange(function.is_queued, true))
        return;
    backlog.add({&function, errand});
    try {
        if (!worker.joinable()) worker = start_thread("purlin-jit", [this] { work(); });
    } catch (const std::system_error& error) {
        log.say(function.mfa, std::string("waits: ") + error.what());
    }
    has_work.notify_one();
}

void Tiering::State::install(Function& root, Product& product) {
    if (std::ranges::any_of(product.unit.functions,
                            [](const Function* function) { return is_diverted(*function); }))
        return;
    const std::span<const Instruction> instructions = root.body()->instructions;
    for (size_t i = 1; i < product.entries.size(); ++i)
        instructions[product.unit.entries[i]].set_handler(product.entries[i]);
    root.set_entries(product.entries[0]);
    root.calls_until_hot = 0;
    root.failed_guards = 0;
    if (++root.compilations > 1)
        ++figures.recompiled;
    else
        ++(product.is_from_cache ? figures.from_cache : figures.compiled);
    const std::span<const uint8_t> bytes = product.code->bytes;
    installed.add(root, std::move(product.code));
    log.name_code(root.mfa, "optimised", bytes.data(), bytes.data() + bytes.size());
    if (is_synchronous) return;
    for (const uint32_t index : product.unit.also_hot) {
        Function& callee = *product.unit.functions[index];
        callee.heat = std::max(callee.heat, root.heat);
        if (callee.compilations == 0) enqueue(callee, Errand::look_up);
    }
}

/// Sends the function back to the interpreter.
void Tiering::State::drop_code(Function& function) {
    if (!installed.drop(function)) return;
    function.compilations = 0;
    for (const Instruction& instruction : function.body()->instructions)
        instruction.set_handler(entry_points.first_visit);
    if (!is_diverted(function)) interpret(function);
}

void Tiering::State::drop_code_if(FunctionRef<bool(const MachineCode&)> is_stale) {
    for (Function* function : installed.functions_with(is_stale)) drop_code(*function);
}

void Tiering::State::free_dropped_code() {
    if (InstalledCode::Pieces pieces = installed.take_dropped(); !pieces.empty())
        runtime.dispatcher->after_current_slices([pieces = std::move(pieces)] {});
}

/// Unlocks for a moment.
void Tiering::State::end_compiling(std::unique_lock<std::mutex>& lock) {
    if (--compilers_at_work != 0) return;
    std::vector<std::shared_ptr<Module>> dead = std::exchange(graveyard, {});
    lock.unlock();
    dead.clear();
    lock.lock();
}

std::optional<Errand> Tiering::State::run(Backlog::Job job) {
    Function& function = *job.function;
    const std::scoped_lock one_at_a_time(compiling);
    const auto time_used = [&] { return runtime.world().thread_time() + tier().compiler().time_used(); };
    const Nanoseconds start = time_used();
    std::optional<Product> product;
    OptimisingTier::OrWhy<size_t> planned = 0;
    try {
        if (job.errand == Errand::look_up) {
            product = tier().load(function);
        } else if (job.errand == Errand::plan) {
            planned = tier().plan(function);
        } else if (OptimisingTier::OrWhy<Product> compiled = tier().compile(function)) {
            product = std::move(*compiled);
        } else {
            planned = std::unexpected(compiled.error());
        }
    } catch (const std::bad_alloc&) {
        tier().compiler().stop();  // its answer may be unread
        planned = std::unexpected("out of memory");
    }
    const Nanoseconds time = time_used() - start;

    const std::scoped_lock lock(mutex);
    figures.compile_time += time;
    if (job.errand == Errand::compile) backlog.spend(time);
    if (job.errand == Errand::plan && planned) function.heat_to_pay = heat_that_pays(function, *planned);
    function.is_queued = false;
    if (product) {
        install(function, *product);
        log.say(function.mfa, std::string(product->is_from_cache ? "loaded from the cache" : "compiled") +
                                  " in " + std::to_string(time / microsecond) + " us, inlining " +
                                  std::to_string(product->unit.functions.size() - 1));
    } else if (!planned) {
        function.is_declined = true;
        ++figures.declined;
        log.say(function.mfa, "declined: " + planned.error());
    } else if (function.heat >= heat_to_plan && work_done() >= reductions_before_compiling) {
        if (function.heat_to_pay == 0) return Errand::plan;
        if (function.heat >= function.heat_to_pay) return Errand::compile;
    }
    return std::nullopt;
}

void Tiering::State::optimise_now(Function& function) {
    const auto is_waiting = [&] {
        const std::scoped_lock lock(mutex);
        return function.compilations == 0 && !function.is_declined;
    };
    if (is_waiting()) {
        run({&function, Errand::look_up});
        if (!is_waiting()) return;
    }
    run({&function, Errand::compile});
}

/// Its function is null when the runtime stops.
Backlog::Job Tiering::State::next_job(std::unique_lock<std::mutex>& lock) {
    constexpr std::chrono::milliseconds between_looks{20};
    constexpr int looks_before_stopping_compiler = 10;
    const auto has_news = [&] { return is_stopping || backlog.has_quick_job(); };
    for (int looks = 0; !is_stopping; ++looks) {
        const std::vector<SchedulerPool::Load> loads = runtime.service<SchedulerPool>().loads();
        Nanoseconds busy = 0;
        for (const SchedulerPool::Load& load : loads) busy += load.busy_time;
        backlog.earn(runtime.now() - runtime.start_time(), busy, loads.size());
        if (const Backlog::Job job = backlog.take(); job.function) return job;
        if (looks == looks_before_stopping_compiler) {
            lock.unlock();
            if (const std::scoped_lock one_at_a_time(compiling); optimising) optimising->compiler().stop();
            lock.lock();
        } else if (looks > looks_before_stopping_compiler && backlog.size() == 0) {
            wait_for_work(has_work, lock, [&] { return is_stopping || backlog.size() != 0; });
        } else {
            has_work.wait_for(lock, between_looks, has_news);
        }
    }
    return {};
}

void Tiering::State::work() {
    constexpr int niceness = 5;  // which the compiler inherits

    setpriority(PRIO_PROCESS, static_cast<id_t>(gettid()), getpriority(PRIO_PROCESS, 0) + niceness);
    std::unique_lock lock(mutex);
    for (Backlog::Job job; (job = next_job(lock)).function;) {
        ++compilers_at_work;
        is_on_job = true;
        lock.unlock();
        const std::optional<Errand> next = run(job);
        lock.lock();
        if (next) enqueue(*job.function, *next);
        is_on_job = false;
        end_compiling(lock);
    }
}

template <typename Fill>
auto Tiering::State::fill_cache(Fill fill) {
    const std::scoped_lock one_at_a_time(compiling);
    std::unique_lock lock(mutex);
    ++compilers_at_work;
    lock.unlock();
    auto result = fill(tier());
    lock.lock();
    end_compiling(lock);
    return result;
}

Tiering::Tiering(Runtime& runtime) : state_(std::make_unique<State>(runtime)) {}

void Tiering::on_first_call(Function& function) {
    {
        const std::scoped_lock lock(state_->mutex);
        if (function.handler() != entry_points.first_call) return;
        state_->interpret(function);
    }
    if (state_->mode != JitMode::eager) return;
    assume_all_runs(*function.body());
    state_->optimise_now(function);
}

void Tiering::on_hot(Function& function) {
    State& state = *state_;
    std::unique_lock lock(state.mutex);
    if (is_diverted(function) || function.compilations != 0) return;
    if (state.work_done() < reductions_before_baseline && !state.is_synchronous) {
        function.calls_until_hot = state.countdown_at(1);
        return;
    }
    if (function.heat < UINT16_MAX - 1) ++function.heat;
    function.calls_until_hot = state.countdown_at(function.heat);
    state.update_baseline(function);
    if (!state.is_synchronous) {
        if (function.heat >= std::max(heat_to_ask_cache, function.heat_to_pay))
            state.enqueue(function, Errand::look_up);
    } else if (function.heat == heat_to_compile_under_stress) {
        lock.unlock();
        state.optimise_now(function);
    }
}

void Tiering::on_failed_guard(const ExitSite& site) {
    Function& root = *site.root;
    const uint32_t failures = root.failed_guards.load(std::memory_order_relaxed) + 1;
    root.failed_guards.store(failures, std::memory_order_relaxed);
    if (failures % failures_to_recompile != 0) return;
    State& state = *state_;
    std::unique_lock lock(state.mutex);
    const bool is_of_current_code = site.generation == root.compilations;
    const bool may_try_again = !root.is_queued && !root.is_declined && root.compilations < max_compilations;
    // Each new try needs more evidence than the last, as a rare path is not worth one.
    const bool has_evidence = failures >= failures_to_recompile << root.compilations;
    if (!is_of_current_code || !may_try_again || !has_evidence) return;
    if (state.log.is_verbose()) state.log.say(root.mfa, describe(site));
    if (!state.is_synchronous) {
        state.enqueue(root, Errand::compile);
        return;
    }
    root.is_queued = true;
    lock.unlock();
    state.optimise_now(root);
}

std::expected<size_t, std::string> Tiering::precompile(Module& module) {
    for (Function& function : module.functions()) assume_all_runs(body_of(state_->runtime.code(), function));
    return state_->fill_cache([&](OptimisingTier& tier) { return tier.precompile(module); });
}

std::expected<size_t, std::string> Tiering::precompile(const std::string& plan) {
    return state_->fill_cache([&](OptimisingTier& tier) { return tier.precompile(plan); });
}

std::vector<std::string> Tiering::kept_plans() {
    return state_->fill_cache([](OptimisingTier& tier) { return tier.plans(); });
}

void Tiering::intercept(Function& function, const Native* tracepoint) {
    const std::scoped_lock lock(state_->mutex);
    const bool is_native = function.replacement && !function.is_traced;
    if (is_native || function.replacement == tracepoint || function.module->is_purged) return;
    function.is_traced = tracepoint != nullptr;
    function.replacement = tracepoint;
    if (tracepoint) return function.set_entries(entry_points.replaced_function);
    state_->drop_code(function);
    state_->interpret(function);
    state_->free_dropped_code();
}

void Tiering::discard_optimised_code(FunctionRef<bool(const Function*)> is_stale) {
    const std::scoped_lock lock(state_->mutex);
    state_->drop_code_if(
        [&](const MachineCode& code) { return std::ranges::any_of(code.functions, is_stale); });
    state_->free_dropped_code();
}

std::mutex& Tiering::purging_mutex() { return state_->purging; }

void Tiering::retire(Module& module) {
    const std::scoped_lock lock(state_->mutex);
    module.is_purged = true;
    for (Function& function : module.functions()) {
        function.set_entries(entry_points.purged_function);
        state_->drop_code(function);
    }
    // Guards compare the addresses of functions, which another module's may get next.
    state_->drop_code_if([&](const MachineCode& code) {
        return std::ranges::find(code.functions, &module, &Function::module) != code.functions.end();
    });
    state_->free_dropped_code();
    state_->backlog.remove(module);
}

void Tiering::bury(std::shared_ptr<Module> module) {
    const std::scoped_lock lock(state_->mutex);
    if (state_->compilers_at_work != 0) state_->graveyard.push_back(std::move(module));
}

Tiering::Figures Tiering::figures() const {
    const std::scoped_lock lock(state_->mutex);
    Figures figures = state_->figures;
    figures.queued = state_->backlog.size() + (state_->is_on_job ? 1 : 0);
    figures.code_bytes = state_->space->used();
    return figures;
}

Tiering::~Tiering() {
    {
        const std::scoped_lock lock(state_->mutex);
        state_->is_stopping = true;
    }
    state_->has_work.notify_one();
    if (state_->worker.joinable()) state_->worker.join();
}

}  // namespace purlin::vm
