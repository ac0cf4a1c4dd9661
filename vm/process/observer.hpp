#pragma once

#include <unordered_set>

#include "vm/process/process.hpp"
#include "vm/process/runtime.hpp"

namespace purlin::vm {

/// {Module, Name, Arity} of the function that `place` lies in, or `undefined`.
Term describe_place(Heap& heap, const Code* place);
/// The sizes of the process's heap as {Name, Words}, in front of `rest`.
Term describe_heap(Heap& heap, const Process& process, Term rest);

/// Reports on collections, time slices and mailboxes, for erlang:system_monitor/2 and
/// erlang:system_profile/2.
class Observer final : public Service {
public:
    /// The system monitor of one trace session. A limit of 0 is not watched.
    struct Monitoring {
        Term session = Term::none();
        Term pid = Term::none();
        int64_t long_collection_ms = 0;
        int64_t long_slice_ms = 0;
        int64_t large_heap_words = 0;
        int64_t long_queue = 0;
        int64_t short_queue = 0;  // where a long one counts as short again
        OwnedTerm options;
    };
    struct Profiling {
        enum class Clock : uint8_t { timestamp, monotonic, strict_monotonic };

        Term pid = Term::none();
        bool follows_processes = false;
        Clock clock = Clock::timestamp;
        OwnedTerm options;
    };

    explicit Observer(Runtime& runtime) : runtime_(runtime) {}

    /// The time at which some work begins, or 0 if nobody is watching, when it need not be reported.
    Nanoseconds begin() const { return is_watching_.load(std::memory_order_relaxed) ? runtime_.now() : 0; }
    void collected(Process& process, Nanoseconds began);
    void slice_began(Process& process);
    void slice_ended(Process& process, const Code& first, Nanoseconds began, bool stays_runnable);

    Monitoring monitoring(Term session);
    Profiling profiling();
    /// Settings without a pid remove the session's monitor.
    void set(Monitoring settings);
    void set(Profiling settings);

private:
    struct Monitor {
        Monitoring settings;
        std::unordered_set<Word> with_long_queues;
    };

    void watch_queue(Process& process);
    void report_activity(Process& process, bool is_active);

    Runtime& runtime_;
    std::atomic<bool> is_watching_ = false;
    SpinLock lock_;
    std::vector<Monitor> monitors_;
    Profiling profiling_;
    std::unordered_set<Word> active_;
    std::atomic<int64_t> events_ = 0;
};

}  // namespace purlin::vm
