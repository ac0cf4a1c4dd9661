#include "stdlib/process/options.hpp"
#include "stdlib/process/process_natives.hpp"
#include "vm/process/heap_limit.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

Result set_boolean(bool& flag, Term value) {
    return value.is_boolean() ? Term::boolean(std::exchange(flag, value == atom::true_)) : badarg();
}

Result set_count(Process& self, Term flag, Term value) {
    if (!value.is_small() || value.small_value() < 0) return badarg();
    const auto count = static_cast<uint32_t>(std::min<int64_t>(value.small_value(), INT32_MAX));
    if (flag == "min_heap_size"_atom) {
        const uint32_t previous = min_heap_words(self);
        self.memory.min_words = std::max<uint32_t>(round_heap_size(count), self.runtime().min_heap_words);
        return Term::small(previous);
    }
    if (flag == "fullsweep_after"_atom) return Term::small(std::exchange(self.memory.fullsweep_after, count));
    if (flag == "min_bin_vheap_size"_atom)
        return Term::small(
            std::exchange(self.extras().min_binary_heap_words,
                          std::max<uint32_t>(round_heap_size(count), self.runtime().min_binary_heap_words)));
    constexpr uint32_t max_saved_calls = 10000;
    return count > max_saved_calls ? badarg().because("none"_atom)
                                   : Term::small(std::exchange(self.extras().saved_calls, count));
}

Result process_flag(Process& self, Term flag, Term value) {
    if (flag == "trap_exit"_atom) return set_boolean(self.traps_exits, value);
    if (flag == "sensitive"_atom) return set_boolean(self.extras().is_sensitive, value);
    if (flag == "priority"_atom) {
        const std::optional<Priority> priority = parse_priority(value);
        return priority ? priority_name(std::exchange(self.priority, *priority)) : badarg();
    }
    if (flag == "error_handler"_atom) {
        if (!value.is_atom()) return badarg();
        const Term previous = std::exchange(self.extras().error_handler, value);
        return previous.is_none() ? flag : previous;
    }
    if (flag == "message_queue_data"_atom) {
        if (value != "off_heap"_atom && value != "on_heap"_atom) return badarg();
        return std::exchange(self.extras().off_heap_messages, value == "off_heap"_atom) ? "off_heap"_atom
                                                                                        : "on_heap"_atom;
    }
    const Release release = self.runtime().options().release;
    if (flag == "async_dist"_atom && release.has(Feature::async_dist)) {
        if (!value.is_boolean()) return badarg();
        const bool previous = has_async_dist(self);
        self.extras().async_dist = value == atom::true_;
        return Term::boolean(previous);
    }
    if (flag == "max_heap_size"_atom) {
        const std::optional<MaxHeapSize> limit =
            parse_max_heap_size(self.runtime(), value, min_heap_words(self));
        if (!limit) return badarg();
        const Term previous = describe(self.heap(), self.runtime(), self.extras().max_heap_size);
        set_heap_limit(self, *limit);
        return previous;
    }
    if (flag == "min_heap_size"_atom || flag == "fullsweep_after"_atom || flag == "min_bin_vheap_size"_atom ||
        flag == "save_calls"_atom)
        return set_count(self, flag, value);
    if (flag == "monitor_nodes"_atom || is_tagged_tuple(flag, "monitor_nodes"_atom, 2))
        return self.tail_call("purlin_distribution"_atom, "monitor_nodes_flag"_atom, {flag, value});
    return badarg().because("badopt"_atom);
}

Result other_process_flag(Process& self, Term pid, Term flag, Term value) {
    if (!pid.is_local_pid()) return "badtype"_atom;
    if (flag != "save_calls"_atom) return atom::badarg;
    self.runtime().deliver(
        pid,
        make_task([reply = self.defer(), value = value.is_small() ? value : atom::false_](Process* target) {
            reply.send(target ? set_count(*target, "save_calls"_atom, value).value : "badtype"_atom);
        }));
    return suspended();
}

Term group_leader(Process& self) { return self.group_leader.copy_to(self.heap()); }

Result set_group_leader(Process& self, Term leader, Term pid) {
    if (!leader.is_pid() || !pid.is_pid()) return atom::badarg;
    if (pid == self.pid()) {
        self.group_leader = OwnedTerm(leader);
        return atom::true_;
    }
    self.runtime().deliver(pid, Signal::make(SignalKind::group_leader, self.pid(), Term::none(), leader));
    if (pid.is_external()) return atom::true_;
    self.runtime().deliver(pid, make_task([reply = self.defer()](Process* target) {
                               reply.send(target ? atom::true_ : atom::badarg);
                           }));
    return suspended();
}

}  // namespace

void register_process_flag_natives(NativeTable& table) {
    table.add<process_flag>("erlang", "process_flag");
    table.add<other_process_flag>("erts_internal", "process_flag");
    table.add<group_leader>("erlang", "group_leader");
    table.add<set_group_leader>("erts_internal", "group_leader");
}

}  // namespace purlin::stdlib
