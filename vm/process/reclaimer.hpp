#pragma once

#include <mutex>

#include "vm/process/runtime.hpp"
#include "vm/term/literal.hpp"

namespace purlin::vm {

struct Module;

/// Whether a process at rest will go on in, or return to, the code of `module`.
bool runs_code_of(const Process& process, const Module& module);

/// Frees literals and code once no process uses them. Safe to use from any thread.
///
/// What is retired waits for the next sweep, and one sweep serves all that has gathered:
///
/// 1. The areas are condemned, so that from now on messages copy their terms.
/// 2. The time slices that were under way end, and with them all sends that still shared.
/// 3. Each process copies what it uses. One that has slept since before the areas were made is not even
/// woken.
/// 4. The slices that were under way end again, and everything is freed.
///
/// A process inside a blocking native cannot do step 3 yet. It pins what was made before it blocked, which is
/// all that it can know of, and so delays nothing else.
class Reclaimer final : public Service {
public:
    struct Garbage {
        std::unique_ptr<LiteralArea> literals;
        /// If the literals are a module's. A process that still runs it is killed.
        const Module* module = nullptr;
        /// Called on any thread as the literals are freed, unless the node has halted.
        Callback<void()> when_unused;
    };
    struct Figures {
        uint64_t sweeps = 0;
        uint64_t visits = 0;  // to processes
    };

    explicit Reclaimer(Runtime& runtime) : runtime_(runtime) {}

    /// The caller has already made it unreachable for new readers.
    void retire(Garbage garbage);
    /// Whether garbage comes so much faster than it goes that its makers should wait.
    bool is_overwhelmed() const;
    /// Calls `proceed` once the next sweep has begun, or at once if nothing is waiting for it.
    void when_relieved(Callback<void()> proceed);
    /// While the result lives, nothing is freed that `blocked` may know of.
    std::shared_ptr<void> pin_for(const Process& blocked);
    Figures figures() const;

private:
    struct Retired;
    struct Pin;
    struct Sweep;
    using Batch = std::vector<std::shared_ptr<Retired>>;

    void plan_sweep();
    void begin_sweep();
    void visit_processes(const std::shared_ptr<Sweep>& sweep);
    void visit(Process& self, const Sweep& sweep);
    void end_sweep(Sweep& sweep);

    Runtime& runtime_;
    mutable std::mutex mutex_;
    Batch waiting_;
    std::vector<Callback<void()>> makers_;  // at most one for each process
    std::vector<std::weak_ptr<Pin>> pins_;
    bool is_sweeping_ = false;
    Nanoseconds planned_for_ = never;
    Nanoseconds rests_until_ = 0;
    uint64_t sweeps_ = 0;
    std::atomic<uint64_t> visits_ = 0;
    std::atomic<size_t> waiting_bytes_ = 0;
};

}  // namespace purlin::vm
