#pragma once

#include <vector>

#include "vm/process/spawn.hpp"
#include "vm/support/fiber.hpp"
#include "vm/world/blocking_pool.hpp"

namespace purlin::vm {

/// Hears what a traced process does. Each call comes on the thread that runs the process.
class Tracer {
public:
    virtual ~Tracer() = default;
    /// `what` is the event's name in a trace message, and `details` the terms that follow it there.
    /// Those of `receive` end with the sender, if it is known.
    virtual void on_event(Process& self, Term what, std::span<const Term> details) = 0;
    /// `child` has yet to run, and may be given a tracer.
    virtual void on_spawn(Process& self, Process& child, Term call, bool is_linked) = 0;
    /// An exception is passing the return address of a Native, under which `frame` lies.
    virtual void on_unwind(Process& self, const Term* frame, Term kind, Term reason) = 0;
    /// A time slice begins or ends.
    virtual void on_schedule(Process& self, bool is_running) = 0;
    /// Must call `collect`, once.
    virtual void on_collection(Process& self, FunctionRef<void()> collect) = 0;
    virtual uint32_t flag_bits() const = 0;
};

/// What few processes need, kept apart so that the others stay small.
struct ProcessExtras {
    std::vector<std::pair<const void*, std::unique_ptr<Attachment>>> attachments;
    std::unique_ptr<Tracer> tracer;
    // See trace_token.hpp.
    OwnedTerm token;
    uint32_t serial_clock = 0;
    uint32_t last_serial_received = 0;

    // Settings.
    Term error_handler = Term::none();
    MaxHeapSize max_heap_size;
    bool off_heap_messages = false;
    bool is_sensitive = false;
    std::optional<bool> async_dist;  // see has_async_dist
    // These two are only reported back.
    uint32_t min_binary_heap_words = HeapSettings::default_min_binary_words;
    uint32_t saved_calls = 0;

    // See heap_limit.hpp.
    size_t mail_words = 0;  // at least those queued outside the heap: it falls only when they are counted
    size_t words_when_spared = 0;  // if the last collection left the process over a limit that does not kill

    uint32_t suspensions = 0;
    /// The processes that this one has suspended, once for each time.
    std::vector<Term> suspended;

    // The native that the process is inside.
    Callback<Result(Process&)> finish;
    Callback<Result()> blocking_work;
    WorkKind blocking_kind = WorkKind::waiting;
    std::unique_ptr<Fiber> fiber;
    Result fiber_result = Term::none();
    /// Tasks that wait for the native to end, because they move the heap.
    std::vector<Task> postponed;
    /// Set by the first to be done, of a blocking native and the exit of its process. The other frees it.
    std::atomic<bool> is_abandoned = false;
    std::shared_ptr<void> pinned_literals;  // see Reclaimer
};

/// Tells the process's tracer, if it has one.
inline void trace(Process& self, Term what, std::initializer_list<Term> details) {
    if (self.extras_if_any() && self.extras_if_any()->tracer) [[unlikely]]
        self.extras_if_any()->tracer->on_event(self, what, {details.begin(), details.size()});
}
inline bool is_traced(const Process& self) { return self.extras_if_any() && self.extras_if_any()->tracer; }

/// Whether the process goes on sending to a busy connection, where others wait.
bool has_async_dist(const Process& self);

/// Ends a native with `finish`, which runs once the process is at rest and has handled its signals. The
/// native's arguments are then on top of the stack, and the heap may be collected.
inline Result finish_at_rest(Process& self, Callback<Result(Process&)> finish) {
    self.extras().finish = std::move(finish);
    return suspended();
}

/// Runs `task` as the local process `pid` once its heap may move, or with null if it is dead.
void run_when_movable(Runtime& runtime, Term pid, Task task);

}  // namespace purlin::vm
