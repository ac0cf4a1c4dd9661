#pragma once

#include <atomic>
#include <memory>
#include <string>
#include <vector>

#include "vm/process/heap_settings.hpp"
#include "vm/process/routers.hpp"
#include "vm/process/signal.hpp"
#include "vm/support/clock.hpp"
#include "vm/support/release.hpp"
#include "vm/term/node_identity.hpp"

namespace purlin::vm {

class BlockingPool;
class Poller;
class ProcessTable;
class Registry;
class TimerQueue;
class World;
struct CodeTable;

enum class JitMode : uint8_t { off, on, eager };

struct RuntimeOptions {
    /// The defaults, with PURLIN_JIT and PURLIN_GC_STRESS applied. Throws std::invalid_argument on a bad
    /// value.
    static RuntimeOptions from_environment();

    /// Scheduler threads; by default one for each core, within `cpu_quota`. With 0 the host calls
    /// SchedulerPool::run_once.
    unsigned schedulers = 1;
    /// The processors that the control group allows; 0 if it has no quota.
    unsigned cpu_quota = 0;
    /// Threads for natives that compute for long, and for those that wait. With 0, as many as there are
    /// schedulers but at least two, so that one job that never ends does not stop all; and
    /// BlockingPool::max_threads.
    unsigned computing_threads = 0;
    unsigned waiting_threads = 0;
    Release release;
    /// With 0, the release's default.
    size_t max_processes = 0;
    size_t max_ports = size_t{1} << 16;
    /// The default of the process flag `async_dist`.
    bool async_dist = false;
    HeapSettings heap;
    /// A process that sends to another node waits once this much is queued ahead of it, until half has gone.
    size_t dist_busy_bytes = size_t{1} << 20;
    /// The default of HaltRequest::flush_timeout for erlang:halt/2.
    Nanoseconds halt_flush_timeout = never;
    JitMode jit = JitMode::on;
    /// Collect at every Nth safe point; 0 is only when needed.
    unsigned gc_stress = 0;
    /// Moves each function up a tier after a few calls, and waits for the compiler; for tests.
    bool jit_stress = false;
    /// Holds the JIT's compiler and, under `ebin`, Purlin's own Erlang modules.
    std::string library_directory;
};

/// State that a layer above the VM keeps for one runtime; see Runtime::service.
class Service {
public:
    virtual ~Service() = default;
    /// Called once no process runs any more, newest service first, while all services and the poller still
    /// exist. Flush output here, join threads and interrupt blocking natives.
    virtual void stop() {}
    /// Checks the terms that it holds, under collector stress while invariants are checked. Processes run
    /// meanwhile.
    virtual void verify() {}
};

struct HaltRequest {
    int status = 0;
    bool flush = true;
    /// How long flushing may take. Whoever owns the OS process sees to that.
    Nanoseconds flush_timeout = never;
};

/// One Erlang node. All of the VM's state hangs off it, and its members are safe to call from any thread.
class Runtime {
public:
    /// See make_runtime, which also gives it the means to run.
    Runtime(RuntimeOptions options, std::unique_ptr<World> world, std::unique_ptr<CodeTable> code);
    /// Stops the schedulers and then the services, and frees every process without running it further.
    ~Runtime();
    Runtime(const Runtime&) = delete;
    Runtime& operator=(const Runtime&) = delete;

    /// Starts the scheduler threads.
    void start();
    /// Stops running processes. The first request counts.
    void halt(HaltRequest request);
    HaltRequest wait_for_halt();
    /// The request, once there has been one.
    const HaltRequest* halt_request() const;
    /// What the destructor does first: joins the schedulers and stops the services. Not for a scheduler
    /// thread.
    void stop();

    /// Routes `signal` to a pid or port of any node, to an external reference, or to a remote {Name, Node}.
    /// For a dead local target it answers links, monitors and tasks as SignalKind says.
    void deliver(Term to, SignalPtr signal);
    /// Sends a copy of `message` from outside any process.
    void send(Term to, Term message) { deliver(to, Signal::message(message)); }
    /// Whether a local pid or port exists at this moment.
    bool is_alive(Term id) const;

    /// `nonode@nohost` and 0 until distribution starts. Local pids, ports and references follow a change.
    NodeName node() const { return identity_.name(); }
    void set_node(NodeName node) { identity_.rename(node); }
    const NodeIdentity& identity() const { return identity_; }

    /// This runtime's `T`, constructed from `Runtime&` on first use.
    template <std::derived_from<Service> T>
    T& service() {
        static const size_t slot = next_service_slot();
        Service* existing = services_[slot].load(std::memory_order_acquire);
        return static_cast<T&>(existing ? *existing : create_service(slot, [](Runtime& runtime) -> Service* {
            return new T(runtime);
        }));
    }

    void verify_services();

    const RuntimeOptions& options() const { return options_; }
    bool has(Feature feature) const { return options_.release.has(feature); }
    Nanoseconds start_time() const { return start_time_; }
    CodeTable& code() const { return *code_; }
    ProcessTable& processes() const { return *processes_; }
    Registry& registry() const { return *registry_; }
    TimerQueue& timers() const { return *timers_; }
    World& world() const { return *world_; }
    Nanoseconds now() const;
    Poller& poller() const { return poller_; }
    BlockingPool& blocking_pool() const;

    // Each is set once by the service that implements it.
    Dispatcher* dispatcher = nullptr;
    std::atomic<PortRouter*> port_router = nullptr;
    std::atomic<RemoteRouter*> remote_router = nullptr;

    // What erlang:system_flag/2 changes.
    std::atomic<uint32_t> backtrace_depth = 8;
    std::atomic<uint32_t> fullsweep_after = UINT16_MAX;
    std::atomic<Term> system_logger;
    std::atomic<MaxHeapSize> max_heap_size;
    std::atomic<uint32_t> min_heap_words;
    std::atomic<uint32_t> min_binary_heap_words;

private:
    static constexpr size_t max_services = 64;
    struct Lifecycle;

    static size_t next_service_slot();
    Service& create_service(size_t slot, Service* (*create)(Runtime&));
    void answer_for_absent(Term to, SignalPtr signal, Term reason);

    std::vector<Service*> services_so_far();

    RuntimeOptions options_;
    std::unique_ptr<World> world_;
    Poller& poller_;
    Nanoseconds start_time_;
    NodeIdentity identity_;
    std::atomic<Service*> services_[max_services] = {};
    std::unique_ptr<Lifecycle> lifecycle_;
    std::unique_ptr<CodeTable> code_;
    std::unique_ptr<Registry> registry_;
    std::unique_ptr<TimerQueue> timers_;
    std::unique_ptr<ProcessTable> processes_;
};

}  // namespace purlin::vm
