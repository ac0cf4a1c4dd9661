#include "vm/process/observer.hpp"

#include <mutex>

#include "vm/semantics/exceptions.hpp"
#include "vm/term/timestamp.hpp"

namespace purlin::vm {
namespace {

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

bool reaches(int64_t value, int64_t limit) { return limit != 0 && value >= limit; }

}  // namespace

Observer::Monitoring Observer::monitoring() {
    const SpinGuard guard(lock_);
    return monitoring_;
}

Observer::Profiling Observer::profiling() {
    const SpinGuard guard(lock_);
    return profiling_;
}

void Observer::set(Monitoring settings) {
    const SpinGuard guard(lock_);
    std::swap(monitoring_, settings);
    is_watching_ = !monitoring_.pid.is_none() || profiling_.follows_processes;
}

void Observer::set(Profiling settings) {
    const SpinGuard guard(lock_);
    std::swap(profiling_, settings);
    active_.clear();
    is_watching_ = !monitoring_.pid.is_none() || profiling_.follows_processes;
}

void Observer::collected(Process& process, Nanoseconds began) {
    std::unique_lock guard(lock_);
    const Term monitor = monitoring_.pid;
    const int64_t elapsed = (monotonic_now() - began) / millisecond;
    const bool is_long = reaches(elapsed, monitoring_.long_collection_ms);
    const bool is_large =
        reaches(static_cast<int64_t>(process.memory.young_capacity() + process.memory.old_capacity()),
                monitoring_.large_heap_words);
    guard.unlock();
    if (monitor == process.pid()) return;
    Heap heap;
    const auto report = [&](Term what, Term more) {
        runtime_.send(monitor, heap.make_tuple("monitor"_atom, process.pid(), what,
                                               describe_heap(heap, process, more)));
    };
    if (is_long)
        report("long_gc"_atom, heap.make_list({heap.make_tuple("timeout"_atom, Term::small(elapsed))}));
    if (is_large) report("large_heap"_atom, Term::nil());
}

void Observer::slice_began(Process& process) { report_activity(process, true); }

void Observer::slice_ended(Process& process, const Code& first, Nanoseconds began, bool stays_runnable) {
    if (!stays_runnable) report_activity(process, false);
    std::unique_lock guard(lock_);
    const Term monitor = monitoring_.pid;
    const int64_t elapsed = (monotonic_now() - began) / millisecond;
    if (!reaches(elapsed, monitoring_.long_slice_ms) || monitor == process.pid()) return;
    guard.unlock();
    Heap heap;
    const Term details =
        heap.make_list({heap.make_tuple("timeout"_atom, Term::small(elapsed)),
                        heap.make_tuple("in"_atom, describe_place(heap, &first)),
                        heap.make_tuple("out"_atom, describe_place(heap, process.resume_at))});
    runtime_.send(monitor, heap.make_tuple("monitor"_atom, process.pid(), "long_schedule"_atom, details));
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

    Term time = heap.make_integer(monotonic_now());
    if (clock == Profiling::Clock::strict_monotonic) time = heap.make_tuple(time, Term::small(++events_));
    if (clock == Profiling::Clock::timestamp)
        time = make_timestamp(heap, read_clock(CLOCK_REALTIME) / microsecond);
    runtime_.send(profiler,
                  heap.make_tuple("profile"_atom, process.pid(), is_active ? "active"_atom : "inactive"_atom,
                                  describe_place(heap, process.resume_at), time));
}

}  // namespace purlin::vm
