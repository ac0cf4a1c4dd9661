#include "vm/process/observer.hpp"

#include <algorithm>
#include <mutex>

#include "vm/process/exceptions.hpp"
#include "vm/term/timestamp.hpp"
#include "vm/world/world.hpp"

namespace purlin::vm {

Term describe_place(Heap& heap, const Code* place) {
    const Mfa mfa = place && place->type != Code::Type::boundary ? function_at(*place) : Mfa();
    return mfa.module.is_none() ? atom::undefined
                                : heap.make_tuple(mfa.module, mfa.name, Term::small(mfa.arity));
}

Term describe_heap(Heap& heap, const Process& process, Term rest) {
    const ProcessHeap& memory = process.memory;
    const std::pair<Term, size_t> figures[] = {{"heap_size"_atom, memory.young_words()},
                                               {"old_heap_size"_atom, memory.old_words()},
                                               {"stack_size"_atom, process.stack.words().size()},
                                               {"mbuf_size"_atom, 0},
                                               {"heap_block_size"_atom, memory.young_capacity()},
                                               {"old_heap_block_size"_atom, memory.old_capacity()}};
    for (const auto& [name, words] : figures)
        rest = heap.make_cons(heap.make_tuple(name, Term::small(words)), rest);
    return rest;
}

namespace {

bool reaches(int64_t value, int64_t limit) { return limit != 0 && value >= limit; }

/// Counts the messages that are still in the inbox too, though no further than `enough`.
int64_t queue_length(Process& process, int64_t enough) {
    auto length = static_cast<int64_t>(process.mailbox.size());
    const SpinGuard guard(process.inbox.lock);
    for (const Signal* signal = process.inbox.head; signal && length < enough; signal = signal->next)
        length += signal->kind == SignalKind::message || signal->kind == SignalKind::alias_message ? 1 : 0;
    return length;
}

/// Messages to monitors, which are gathered under a lock and sent after it.
class Reports {
public:
    explicit Reports(Process& subject) : subject_(subject) {}

    void add(Term monitor, Term what, Term details) {
        if (monitor != subject_.pid())
            messages_.emplace_back(monitor, heap.make_tuple("monitor"_atom, subject_.pid(), what, details));
    }
    void send() const {
        for (const auto& [monitor, message] : messages_) subject_.runtime().send(monitor, message);
    }

    Heap heap;

private:
    Process& subject_;
    std::vector<std::pair<Term, Term>> messages_;
};

}  // namespace

Observer::Monitoring Observer::monitoring(Term session) {
    const SpinGuard guard(lock_);
    for (const Monitor& monitor : monitors_)
        if (monitor.settings.session == session) return monitor.settings;
    return {.session = session};
}

Observer::Profiling Observer::profiling() {
    const SpinGuard guard(lock_);
    return profiling_;
}

void Observer::set(Monitoring settings) {
    const SpinGuard guard(lock_);
    std::erase_if(monitors_,
                  [&](const Monitor& monitor) { return monitor.settings.session == settings.session; });
    if (!settings.pid.is_none()) monitors_.push_back({std::move(settings), {}});
    is_watching_ = !monitors_.empty() || profiling_.follows_processes;
}

void Observer::set(Profiling settings) {
    const SpinGuard guard(lock_);
    std::swap(profiling_, settings);
    active_.clear();
    is_watching_ = !monitors_.empty() || profiling_.follows_processes;
}

void Observer::collected(Process& process, Nanoseconds began) {
    const int64_t elapsed = (runtime_.now() - began) / millisecond;
    const auto words = static_cast<int64_t>(process.memory.young_capacity() + process.memory.old_capacity());
    Reports reports(process);
    Heap& heap = reports.heap;
    std::unique_lock guard(lock_);
    for (const Monitor& monitor : monitors_) {
        const Monitoring& limits = monitor.settings;
        if (reaches(elapsed, limits.long_collection_ms))
            reports.add(
                limits.pid, "long_gc"_atom,
                describe_heap(heap, process,
                              heap.make_list({heap.make_tuple("timeout"_atom, Term::small(elapsed))})));
        if (reaches(words, limits.large_heap_words))
            reports.add(limits.pid, "large_heap"_atom, describe_heap(heap, process, Term::nil()));
    }
    guard.unlock();
    reports.send();
}

void Observer::slice_began(Process& process) {
    report_activity(process, true);
    watch_queue(process);
}

void Observer::slice_ended(Process& process, const Code& first, Nanoseconds began, bool stays_runnable) {
    if (!stays_runnable) report_activity(process, false);
    watch_queue(process);
    const int64_t elapsed = (runtime_.now() - began) / millisecond;
    Reports reports(process);
    Heap& heap = reports.heap;
    std::unique_lock guard(lock_);
    for (const Monitor& monitor : monitors_) {
        if (!reaches(elapsed, monitor.settings.long_slice_ms)) continue;
        reports.add(monitor.settings.pid, "long_schedule"_atom,
                    heap.make_list({heap.make_tuple("timeout"_atom, Term::small(elapsed)),
                                    heap.make_tuple("in"_atom, describe_place(heap, &first)),
                                    heap.make_tuple("out"_atom, describe_place(heap, process.resume_at))}));
    }
    guard.unlock();
    reports.send();
}

void Observer::watch_queue(Process& process) {
    Reports reports(process);
    const Word pid = process.pid().raw();
    std::unique_lock guard(lock_);
    for (auto& [limits, known] : monitors_) {
        if (limits.long_queue == 0) continue;
        const int64_t length = process.is_doomed() ? 0 : queue_length(process, limits.long_queue);
        const bool is_long = length >= limits.long_queue;
        if (is_long ? known.insert(pid).second : length <= limits.short_queue && known.erase(pid) != 0)
            reports.add(limits.pid, "long_message_queue"_atom, Term::boolean(is_long));
    }
    guard.unlock();
    reports.send();
}

void Observer::report_activity(Process& process, bool is_active) {
    std::unique_lock guard(lock_);
    const Term profiler = profiling_.pid;
    const Profiling::Clock clock = profiling_.clock;
    if (!profiling_.follows_processes || profiler == process.pid()) return;
    if (is_active ? !active_.insert(process.pid().raw()).second : active_.erase(process.pid().raw()) == 0)
        return;
    guard.unlock();

    Heap heap;

    Term time = heap.make_integer(runtime_.now());
    if (clock == Profiling::Clock::strict_monotonic) time = heap.make_tuple(time, Term::small(++events_));
    if (clock == Profiling::Clock::timestamp)
        time = make_timestamp(heap, runtime_.world().wall_time() / microsecond);
    runtime_.send(profiler,
                  heap.make_tuple("profile"_atom, process.pid(), is_active ? "active"_atom : "inactive"_atom,
                                  describe_place(heap, process.resume_at), time));
}

}  // namespace purlin::vm
