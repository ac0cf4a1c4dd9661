#include <sys/resource.h>
#include <unistd.h>

#include "vm/code/module.hpp"
#include "vm/support/idle_wait.hpp"
#include "vm/support/thread.hpp"
#include "vm/tiering/tiering_state.hpp"

namespace purlin::vm {
namespace {

constexpr uint16_t heat_to_plan = 7;
/// A short script is over before the compiler would have.
constexpr uint64_t reductions_before_compiling = 2'000'000;

/// LLVM takes about 2 microseconds for each byte of a program. A call then saves a few nanoseconds, and more
/// in a longer function; but the code is kept for later runs too.
uint16_t heat_that_pays(const Function& function, size_t program_bytes) {
    const size_t bytes_per_heat = 80 + 3 * std::min<size_t>(function.baseline_size, 100);
    return static_cast<uint16_t>(std::clamp<size_t>(program_bytes / bytes_per_heat, heat_to_plan, INT16_MAX));
}

}  // namespace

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

/// Unlocks for a moment.
void Tiering::State::end_compiling(std::unique_lock<std::mutex>& lock) {
    if (--compilers_at_work != 0) return;
    std::vector<std::shared_ptr<Module>> dead = std::exchange(graveyard, {});
    lock.unlock();
    dead.clear();
    lock.lock();
}

std::optional<Backlog::Errand> Tiering::State::run(Backlog::Job job) {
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

}  // namespace purlin::vm
