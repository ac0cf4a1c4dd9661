#include "stdlib/system/tuning.hpp"

#include "stdlib/process/options.hpp"
#include "stdlib/time/system_clock.hpp"
#include "vm/process/process_table.hpp"
#include "vm/process/relations.hpp"
#include "vm/support/features.hpp"
#include "vm/term/identifier.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

struct Tuned final : Service {
    explicit Tuned(Runtime& runtime)
        : time_warp(runtime.has(Feature::multi_time_warp) ? TimeWarp::multi : TimeWarp::none),
          system_requests_limit(2 * std::max(runtime.options().schedulers, 1U)) {}

    TimeWarp time_warp;
    std::atomic<bool> is_offset_final = false;  // matters only for a single warp
    /// How many processes OTP's code purger asks at a time.
    std::atomic<uint32_t> system_requests_limit;
    uint32_t ets_limit = Tuning().ets_limit;
    bool ignores_break = false;
};

Term offset_state(TimeWarp mode, bool is_final) {
    if (mode == TimeWarp::multi) return "volatile"_atom;
    return mode == TimeWarp::none || is_final ? "final"_atom : "preliminary"_atom;
}

void tell_offset_monitors(Process& holder, Nanoseconds offset) {
    if (!holder.relations_if_any()) return;
    holder.relations().for_each_monitor([&](Term ref, const Monitor& monitor) {
        if (monitor.type != "time_offset"_atom) return;
        Heap heap;
        holder.runtime().send(
            holder.pid(),
            heap.make_tuple(monitor.tag.get().is_none() ? "CHANGE"_atom : monitor.tag.get(),
                            monitor.has_alias_form ? make_alias_ref(heap, ref, holder.pid()) : ref,
                            monitor.type, monitor.item.get(), heap.make_integer(offset)));
    });
}

/// The single warp, which brings system time to the OS's.
Term finalize_offset(Runtime& runtime) {
    auto& tuned = runtime.service<Tuned>();
    const Term before = offset_state(tuned.time_warp, tuned.is_offset_final.exchange(true));
    if (before != "preliminary"_atom) return before;
    const Nanoseconds offset = runtime.service<SystemClock>().warp();
    for (const Term pid : runtime.processes().pids())
        runtime.deliver(pid, make_task([offset](Process* holder) {
                            if (holder) tell_offset_monitors(*holder, offset);
                        }));
    return before;
}

Term describe_time_warp(const Tuned& tuned, Term item) {
    const Term modes[] = {"no_time_warp"_atom, "single_time_warp"_atom, "multi_time_warp"_atom};
    if (item == "time_warp_mode"_atom) return modes[static_cast<size_t>(tuned.time_warp)];
    const Term state = offset_state(tuned.time_warp, tuned.is_offset_final);
    if (item == "time_offset"_atom) return state;
    if (item == "tolerant_timeofday"_atom) return state == "final"_atom ? "enabled"_atom : "disabled"_atom;
    return Term::none();
}

Term describe_heaps(Heap& heap, const Runtime& runtime, Term item) {
    const auto pair = [&](Term key, size_t count) { return heap.make_tuple(key, Term::small(count)); };
    if (item == "max_heap_size"_atom) return describe(heap, runtime, runtime.max_heap_size);
    if (item == "min_heap_size"_atom) return pair(item, runtime.min_heap_words);
    if (item == "min_bin_vheap_size"_atom) return pair(item, runtime.min_binary_heap_words);
    if (item == "fullsweep_after"_atom) return pair(item, runtime.fullsweep_after);
    if (item == "message_queue_data"_atom)
        return runtime.options().heap.off_heap_messages ? "off_heap"_atom : "on_heap"_atom;
    if (item != "garbage_collection"_atom) return Term::none();
    return heap.make_list({pair("max_heap_size"_atom, runtime.max_heap_size.load().words),
                           pair("min_bin_vheap_size"_atom, runtime.min_binary_heap_words),
                           pair("min_heap_size"_atom, runtime.min_heap_words),
                           pair("fullsweep_after"_atom, runtime.fullsweep_after)});
}

Result set_min_size(std::atomic<uint32_t>& size, Term value) {
    if (!value.is_small() || value.small_value() < 0) return badarg();
    return Term::small(size.exchange(round_heap_size(value.small_value())));
}

}  // namespace

void tune(Runtime& runtime, const Tuning& tuning) {
    auto& tuned = runtime.service<Tuned>();
    tuned.time_warp = tuning.time_warp.value_or(tuned.time_warp);
    tuned.system_requests_limit = tuning.system_requests_limit.value_or(tuned.system_requests_limit);
    tuned.ets_limit = tuning.ets_limit;
    tuned.ignores_break = tuning.ignores_break;
}

Term describe_tuning(Heap& heap, Runtime& runtime, Term item) {
    const Tuned& tuned = runtime.service<Tuned>();
    const RuntimeOptions& options = runtime.options();
    if (item == "atom_limit"_atom) return Term::small(atom_limit());
    if (item == "ets_limit"_atom) return Term::small(tuned.ets_limit);
    if (item == "dist_buf_busy_limit"_atom) return Term::small(options.dist_busy_bytes);
    if (item == "cpu_quota"_atom)
        return options.cpu_quota == 0 ? "unknown"_atom : Term::small(options.cpu_quota);
    if (item == "outstanding_system_requests_limit"_atom)
        return Term::small(tuned.system_requests_limit.load());
    if (item == "break_ignored"_atom) return Term::boolean(tuned.ignores_break);
    const Term answer = describe_time_warp(tuned, item);
    return answer.is_none() ? describe_heaps(heap, runtime, item) : answer;
}

std::optional<Result> change_tuning(Process& self, Term flag, Term value) {
    Runtime& runtime = self.runtime();
    if (flag == "time_offset"_atom && value == "finalize"_atom) return finalize_offset(runtime);
    if (flag == "min_heap_size"_atom) return set_min_size(runtime.min_heap_words, value);
    if (flag == "min_bin_vheap_size"_atom) return set_min_size(runtime.min_binary_heap_words, value);
    if (flag == "max_heap_size"_atom) {
        const std::optional<MaxHeapSize> limit = parse_max_heap_size(runtime, value, runtime.min_heap_words);
        if (!limit) return badarg();
        return describe(self.heap(), runtime, runtime.max_heap_size.exchange(*limit));
    }
    if (flag != "outstanding_system_requests_limit"_atom) return std::nullopt;
    if (!value.is_small() || value.small_value() < 1 || value.small_value() > max_system_requests)
        return badarg();
    return Term::small(
        runtime.service<Tuned>().system_requests_limit.exchange(static_cast<uint32_t>(value.small_value())));
}

}  // namespace purlin::stdlib
