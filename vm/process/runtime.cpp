#include "vm/process/runtime.hpp"

#include <sched.h>

#include <algorithm>
#include <charconv>
#include <condition_variable>
#include <mutex>
#include <optional>
#include <stdexcept>

#include "vm/code/code_table.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/registry.hpp"
#include "vm/support/environment.hpp"
#include "vm/support/features.hpp"
#include "vm/support/quiet_pipes.hpp"
#include "vm/support/timer_queue.hpp"
#include "vm/term/identifier.hpp"
#include "vm/world/blocking_pool.hpp"
#include "vm/world/linux/cpu_quota.hpp"
#include "vm/world/poller.hpp"
#include "vm/world/world.hpp"

namespace purlin::vm {

RuntimeOptions RuntimeOptions::from_environment() {
    RuntimeOptions options;
    cpu_set_t cores;
    if (sched_getaffinity(0, sizeof(cores), &cores) == 0)
        options.schedulers = static_cast<unsigned>(CPU_COUNT(&cores));
    options.cpu_quota = read_cpu_quota().value_or(0);
    if (options.cpu_quota != 0) options.schedulers = std::min(options.schedulers, options.cpu_quota);

    const std::string jit = environment_variable("PURLIN_JIT");
    if (jit == "off")
        options.jit = JitMode::off;
    else if (jit == "eager")
        options.jit = JitMode::eager;
    else if (jit == "stress")
        options.jit_stress = true;
    else if (!jit.empty() && jit != "on")
        throw std::invalid_argument("PURLIN_JIT must be on, off, eager or stress, not " + jit);

    const std::string stress = environment_variable("PURLIN_GC_STRESS");
    const char* const end = stress.data() + stress.size();
    if (!stress.empty() &&
        std::from_chars(stress.data(), end, options.gc_stress) != std::from_chars_result{end, {}}) {
        throw std::invalid_argument("PURLIN_GC_STRESS must be a number, not " + stress);
    }
    return options;
}

static RuntimeOptions with_defaults(RuntimeOptions options) {
    if (options.max_processes == 0)
        options.max_processes = size_t{1} << (options.release.has(Feature::million_processes) ? 20 : 18);
    if (options.computing_threads == 0) options.computing_threads = std::max(options.schedulers, 2U);
    if (options.waiting_threads == 0) options.waiting_threads = BlockingPool::max_threads;
    return options;
}

struct Runtime::Lifecycle {
    std::recursive_mutex services_mutex;  // one service's constructor may ask for another
    std::vector<std::unique_ptr<Service>> services;

    std::mutex mutex;
    std::condition_variable halted;
    std::optional<HaltRequest> request;
    bool is_stopped = false;
};

Runtime::Runtime(RuntimeOptions options, std::unique_ptr<World> world, std::unique_ptr<CodeTable> code)
    : system_logger("logger"_atom),
      max_heap_size(options.heap.max_size),
      min_heap_words(options.heap.min_words),
      min_binary_heap_words(options.heap.min_binary_words),
      options_(with_defaults(std::move(options))),
      world_(std::move(world)),
      poller_(world_->poller()),
      start_time_(now()),
      identity_(options_.release),
      lifecycle_(std::make_unique<Lifecycle>()),
      code_(std::move(code)),
      registry_(std::make_unique<Registry>()),
      timers_(std::make_unique<TimerQueue>(
          [this](Nanoseconds deadline) {
              if (dispatcher) dispatcher->on_earlier_deadline(deadline);
          },
          options_.schedulers)),
      processes_(std::make_unique<ProcessTable>(*this, options_.max_processes)) {
    blocking_pool().limit(WorkKind::computing, options_.computing_threads);
    blocking_pool().limit(WorkKind::waiting, options_.waiting_threads);
    start_references_at(static_cast<uint64_t>(world_->wall_time() / microsecond));
}

Runtime::~Runtime() {
    stop();
    blocking_pool().stop();
    processes_->clear();
    poller_.clear();
    timers_->clear();
    port_router = nullptr;
    remote_router = nullptr;
    while (!lifecycle_->services.empty()) {
        const std::unique_ptr<Service> newest = std::move(lifecycle_->services.back());
        lifecycle_->services.pop_back();
    }
    timers_->clear();
}

void Runtime::start() { dispatcher->start(); }

void Runtime::halt(HaltRequest request) {
    const std::scoped_lock lock(lifecycle_->mutex);
    if (lifecycle_->request) return;
    lifecycle_->request = request;
    if (dispatcher) dispatcher->request_stop();
    lifecycle_->halted.notify_all();
}

HaltRequest Runtime::wait_for_halt() {
    std::unique_lock lock(lifecycle_->mutex);
    lifecycle_->halted.wait(lock, [&] { return lifecycle_->request.has_value(); });
    return lifecycle_->request.value_or(HaltRequest());
}

const HaltRequest* Runtime::halt_request() const {
    const std::scoped_lock lock(lifecycle_->mutex);
    const std::optional<HaltRequest>& request = lifecycle_->request;
    return request ? &*request : nullptr;
}

void Runtime::stop() {
    halt({});
    if (std::exchange(lifecycle_->is_stopped, true)) return;
    if (dispatcher) dispatcher->join();
    const QuietPipes while_flushing;
    for (std::vector<Service*> services = services_so_far(); !services.empty(); services.pop_back())
        services.back()->stop();
}

std::vector<Service*> Runtime::services_so_far() {
    const std::scoped_lock lock(lifecycle_->services_mutex);
    std::vector<Service*> services;
    for (const auto& service : lifecycle_->services) services.push_back(service.get());
    return services;
}

void Runtime::verify_services() {
    for (Service* service : services_so_far()) service->verify();
}

Nanoseconds Runtime::now() const { return world_->now(); }
BlockingPool& Runtime::blocking_pool() const { return world_->blocking_pool(); }

void Runtime::deliver(Term to, SignalPtr signal) {
    if (to.is(Kind::alias_ref)) {
        if (signal->kind != SignalKind::exit) signal->kind = SignalKind::alias_message;
        signal->ref = to.as<AliasRef>().plain;
        to = to.as<AliasRef>().owner;
    }
    if (to.is_local_pid()) {
        if (!processes_->deliver(to, signal)) answer_for_absent(to, std::move(signal), atom::noproc);
    } else if (to.is_external() || to.is_tuple()) {
        if (RemoteRouter* router = remote_router)
            router->deliver(to, std::move(signal));
        else
            answer_for_absent(to, std::move(signal), "noconnection"_atom);
    } else if (PortRouter* router = port_router;
               !to.is_local_port() || !router || !router->deliver(to, signal)) {
        answer_for_absent(to, std::move(signal), atom::noproc);
    }
}

void Runtime::answer_for_absent(Term to, SignalPtr signal, Term reason) {
    switch (signal->kind) {
        case SignalKind::link:
            deliver(signal->from, Signal::make(SignalKind::link_exit, to, Term::none(), reason));
            break;
        case SignalKind::unlink:
            deliver(signal->from, Signal::make(SignalKind::unlink_ack, to, signal->ref, Term::none()));
            break;
        case SignalKind::monitor:
            deliver(signal->from, Signal::make(SignalKind::down, signal->value.is_none() ? to : signal->value,
                                               signal->ref, reason));
            break;
        case SignalKind::task: run_task(*signal, nullptr); break;
        default: break;
    }
}

bool Runtime::is_alive(Term id) const {
    if (id.is_local_pid()) return processes_->is_alive(id);
    PortRouter* router = port_router;
    return id.is_local_port() && router && router->is_alive(id);
}

size_t Runtime::next_service_slot() {
    static std::atomic<size_t> next = 0;
    const size_t slot = next++;
    if (slot >= max_services) throw std::logic_error("there are too many kinds of service");
    return slot;
}

Service& Runtime::create_service(size_t slot, Service* (*create)(Runtime&)) {
    const std::scoped_lock lock(lifecycle_->services_mutex);
    if (!services_[slot]) {
        std::unique_ptr<Service> service(create(*this));
        services_[slot] = lifecycle_->services.emplace_back(std::move(service)).get();
    }
    return *services_[slot];
}

}  // namespace purlin::vm
