#include <unistd.h>

#include <fstream>

#include "stdlib/ets/ets.hpp"
#include "stdlib/ports/port_table.hpp"
#include "stdlib/system/microstates.hpp"
#include "stdlib/system/system_natives.hpp"
#include "vm/code/code_table.hpp"
#include "vm/process/process_table.hpp"
#include "vm/scheduler/scheduler_pool.hpp"
#include "vm/support/byte_count.hpp"
#include "vm/tiering/tiering.hpp"
#include "vm/world/blocking_pool.hpp"
#include "vm/world/world.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

/// What each {Total, SinceLastCall} was at its last call.
struct LastReadings final : Service {
    explicit LastReadings(Runtime& /*runtime*/) {}
    std::atomic<int64_t> reductions = 0, runtime = 0, wall_clock = 0;
};

Term with_change(Heap& heap, std::atomic<int64_t>& last, int64_t total) {
    return heap.make_tuple(Term::small(total),
                           Term::small(std::max<int64_t>(0, total - last.exchange(total))));
}

Term scheduler_item(Heap& heap, Runtime& runtime, Term item) {
    const auto is = [&](std::string_view name) {
        return atom_text(item) == name || atom_text(item) == std::string(name) + "_all";
    };
    const bool wants_times = is("scheduler_wall_time");
    if (wants_times && !runtime.service<SystemSettings>().measures_wall_time) return atom::undefined;
    const bool counts_running = is("active_tasks") || is("total_active_tasks");
    ListBuilder each(heap);
    size_t total = 0;
    size_t id = 0;
    for (const SchedulerPool::Load& load : runtime.service<SchedulerPool>().loads()) {
        const size_t count = load.queued + (counts_running && load.is_active ? 1 : 0);
        total += count;
        each.push_back(wants_times ? heap.make_tuple(Term::small(++id), Term::small(load.busy_time),
                                                     Term::small(runtime.now() - runtime.start_time()))
                                   : Term::small(count));
    }
    if (!wants_times) {
        const auto count_of = [&](WorkKind kind) {
            const BlockingPool::Load pool = runtime.blocking_pool().load(kind);
            return pool.queued + (counts_running ? pool.running : 0);
        };
        const size_t computing = count_of(WorkKind::computing);
        each.push_back(Term::small(computing));
        total += computing;
        if (atom_text(item).ends_with("_all")) {
            const size_t waiting = count_of(WorkKind::waiting);
            each.push_back(Term::small(waiting));
            total += waiting;
        }
    }
    if (wants_times || is("active_tasks") || is("run_queue_lengths")) return each.finish();
    return item == "run_queue"_atom || is("total_active_tasks") || is("total_run_queue_lengths")
               ? Term::small(total)
               : Term::none();
}

Result statistics(Process& self, Atom item) {
    Runtime& runtime = self.runtime();
    Heap& heap = self.heap();
    auto& last = runtime.service<LastReadings>();
    const SchedulerPool::Totals totals = runtime.service<SchedulerPool>().totals();
    if (item == "reductions"_atom || item == "exact_reductions"_atom)
        return with_change(heap, last.reductions,
                           static_cast<int64_t>(totals.reductions + self.reductions_in_slice()));
    if (item == "runtime"_atom)
        return with_change(heap, last.runtime, runtime.world().process_time() / millisecond);
    if (item == "wall_clock"_atom)
        return with_change(heap, last.wall_clock, (runtime.now() - runtime.start_time()) / millisecond);
    if (item == "context_switches"_atom)
        return heap.make_tuple(Term::small(totals.context_switches), Term::small(0));
    if (item == "garbage_collection"_atom)
        return heap.make_tuple(Term::small(totals.collections), Term::small(totals.words_reclaimed),
                               Term::small(0));
    if (item == "microstate_accounting"_atom) return describe_microstates(heap, runtime);
    if (item == "io"_atom) {
        const PortTable& ports = runtime.service<PortTable>();
        return heap.make_tuple(heap.make_tuple("input"_atom, Term::small(ports.bytes_in.total())),
                               heap.make_tuple("output"_atom, Term::small(ports.bytes_out.total())));
    }
    const Term answer = scheduler_item(heap, runtime, item);
    return answer.is_none() ? badarg() : answer;
}

size_t resident_bytes() {
    size_t mapped = 0;
    size_t resident = 0;
    size_t shared = 0;
    std::ifstream("/proc/self/statm") >> mapped >> resident >> shared;
    return (resident - shared) * static_cast<size_t>(sysconf(_SC_PAGESIZE));
}

Term memory(Process& self) { return describe_memory(self.heap(), self.runtime()); }

Result memory_of(Process& self, Term wanted) {
    const Term all = memory(self);
    const auto find = [&](Term name) {
        for (const Term entry : List(all)) {
            if (Tuple(entry)[0] == name) return entry;
        }
        return Term::none();
    };
    if (!find(wanted).is_none()) return Tuple(find(wanted))[1];
    ListBuilder entries(self.heap());
    for (; wanted.is_cons() && !find(wanted.head()).is_none(); wanted = wanted.tail())
        entries.push_back(find(wanted.head()));
    return wanted.is_nil() ? entries.finish() : badarg();
}

}  // namespace

Term describe_memory(Heap& heap, Runtime& runtime) {
    const size_t processes = HeapBytes::total() + runtime.processes().count() * sizeof(Process);
    size_t atoms = 0;
    for (size_t index = 0; index < atom_count(); ++index)
        atoms += sizeof(AtomEntry) + atom_entries[index].size;
    const size_t binaries = Buffer::total_bytes();
    const size_t code = runtime.code().modules.bytes() + runtime.service<Tiering>().figures().code_bytes;
    const size_t tables = ets_usage(runtime).bytes;
    const size_t total = std::max(processes + atoms + binaries + code + tables, resident_bytes());
    ListBuilder list(heap);
    for (const auto& [name, bytes] : {std::pair{"total"_atom, total},
                                      {"processes"_atom, processes},
                                      {"processes_used"_atom, processes},
                                      {"system"_atom, total - processes},
                                      {"atom"_atom, atoms},
                                      {"atom_used"_atom, atoms},
                                      {"binary"_atom, binaries},
                                      {"code"_atom, code},
                                      {"ets"_atom, tables}}) {
        list.push_back(heap.make_tuple(name, Term::small(bytes)));
    }
    return list.finish();
}

void register_statistics_natives(NativeTable& table) {
    table.add<statistics>("erlang", "statistics");
    table.add<memory>("erlang", "memory");
    table.add<memory_of>("erlang", "memory");
}

}  // namespace purlin::stdlib
