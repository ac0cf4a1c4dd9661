#include <sys/utsname.h>
#include <unistd.h>

#include <cstdio>

#include "stdlib/ets/ets.hpp"
#include "stdlib/nif/nif.hpp"
#include "stdlib/otp/versions.hpp"
#include "stdlib/ports/port_table.hpp"
#include "stdlib/system/multi_scheduling.hpp"
#include "stdlib/system/system_natives.hpp"
#include "stdlib/system/tuning.hpp"
#include "stdlib/trace/control_word.hpp"
#include "stdlib/trace/tokens.hpp"
#include "vm/process/process_table.hpp"
#include "vm/scheduler/scheduler_pool.hpp"
#include "vm/scheduler/time_slice.hpp"
#include "vm/support/features.hpp"
#include "vm/tiering/tiering.hpp"
#include "vm/world/blocking_pool.hpp"
#include "vm/world/world.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

/// The answers that are the same for every node.
Term constant_item(Heap& heap, Term item) {
    static const MapEntry immediates[] = {
        {"wordsize"_atom, Term::small(sizeof(Term))},
        {"context_reductions"_atom, Term::small(slice_reductions)},

        {"thread_pool_size"_atom, Term::small(1)},
        {"delayed_node_table_gc"_atom, Term::small(0)},
        {"build_type"_atom, "opt"_atom},
        {"emu_type"_atom, "opt"_atom},
        {"heap_type"_atom, "private"_atom},
        {"endian"_atom, "little"_atom},
        {"dynamic_trace"_atom, "none"_atom},
        {"scheduler_bind_type"_atom, "unbound"_atom},
        {"update_cpu_info"_atom, "unchanged"_atom},
        {"cpu_topology"_atom, atom::undefined},
        {"modified_timing_level"_atom, atom::undefined},
        {"hipe_architecture"_atom, atom::undefined},
        {"smp_support"_atom, atom::true_},
        {"threads"_atom, atom::true_},
        {"kernel_poll"_atom, atom::true_},
        {"time_correction"_atom, atom::true_},
        {"eager_check_io"_atom, atom::true_},
        {"debug_compiled"_atom, atom::false_},
        {"dynamic_trace_probes"_atom, atom::false_},
        {"port_parallelism"_atom, atom::false_},
        {"lock_counting"_atom, atom::false_},
        {"lock_checking"_atom, atom::false_},
        {"ets_always_compress"_atom, atom::false_},
        {"alloc_util_allocators"_atom, Term::nil()},
        {"allocated_areas"_atom, Term::nil()},
        {"check_io"_atom, Term::nil()},
        {"ethread_info"_atom, Term::nil()},
        {"beam_jump_table"_atom, atom::false_},
    };
    for (const MapEntry& entry : immediates) {
        if (entry.key == item) return entry.value;
    }
    if (item == "machine"_atom) return heap.make_string("BEAM");
    if (item == "driver_version"_atom) return heap.make_string("3.3");
    if (item == "os_type"_atom) return heap.make_tuple("unix"_atom, "linux"_atom);
    if (item == "end_time"_atom) return heap.make_integer(never);
    if (item == "allocator"_atom)
        return heap.make_tuple(atom::undefined, Term::nil(), Term::nil(), Term::nil());
    if (item == "compile_info"_atom)  // the build keeps no record of its flags, and has no config.h
        return heap.make_list({heap.make_tuple("ldflags"_atom, Term::nil()),
                               heap.make_tuple("cflags"_atom, Term::nil()),
                               heap.make_tuple("config_h"_atom, Term::nil())});
    if (item == "c_compiler_used"_atom)
        return heap.make_tuple("clang"_atom,
                               heap.make_tuple(Term::small(__clang_major__), Term::small(__clang_minor__),
                                               Term::small(__clang_patchlevel__)));
    return Term::none();
}

/// The answers that differ from one release to the next.
Term release_item(Heap& heap, const RuntimeOptions& options, Term item) {
    const Release release = options.release;
    if (item == "compat_rel"_atom) return Term::small(release.number);
    if (item == "nif_version"_atom)
        return heap.make_string("2." + std::to_string(nif_minor_version(release)));
    if (item == "async_dist"_atom && release.has(Feature::async_dist))
        return Term::boolean(options.async_dist);
    if (item == "halt_flush_timeout"_atom && release.has(Feature::halt_flush_timeout))
        return options.halt_flush_timeout == never ? atom::infinity
                                                   : Term::small(options.halt_flush_timeout / millisecond);
    if (item == "max_integer"_atom && release.has(Feature::max_integer_info))
        return make_integer(heap, false, std::vector(Limbs::max_count(), ~Word{0}));
    // Purlin embeds no other project's code: it uses the system's libraries.
    if (item == "embedded_3pps"_atom && release.has(Feature::third_party_info))
        return Map::of(heap, {{"included"_atom, Term::nil()},
                              {"excluded"_atom, heap.make_list({"pcre2"_atom, "zlib"_atom, "zstd"_atom})}});
    return Term::none();
}

Term describe_clock(Heap& heap, Term name, Nanoseconds time) {
    return heap.make_list({heap.make_tuple("function"_atom, "clock_gettime"_atom),
                           heap.make_tuple("clock_id"_atom, name),
                           heap.make_tuple("resolution"_atom, Term::small(second)),
                           heap.make_tuple("parallel"_atom, "yes"_atom),
                           heap.make_tuple("time"_atom, heap.make_integer(time))});
}

Term machine_item(Heap& heap, World& world, Term item) {
    if (item == "logical_processors"_atom) return Term::small(sysconf(_SC_NPROCESSORS_CONF));
    if (item == "logical_processors_online"_atom) return Term::small(sysconf(_SC_NPROCESSORS_ONLN));
    if (item == "logical_processors_available"_atom) {
        cpu_set_t cores;
        return sched_getaffinity(0, sizeof(cores), &cores) == 0 ? Term::small(CPU_COUNT(&cores))
                                                                : "unknown"_atom;
    }
    if (item == "os_monotonic_time_source"_atom)
        return describe_clock(heap, "CLOCK_MONOTONIC"_atom, world.now());
    if (item == "os_system_time_source"_atom)
        return describe_clock(heap, "CLOCK_REALTIME"_atom, world.wall_time());
    if (item != "os_version"_atom && item != "system_architecture"_atom) return Term::none();
    utsname system{};
    uname(&system);
    if (item == "system_architecture"_atom)
        return heap.make_string(std::string(system.machine) + "-pc-linux-gnu");
    const Tuple version = heap.allocate_tuple(3);
    char* rest = system.release;
    for (Term& part : version) part = Term::small(std::strtoul(*rest == '.' ? rest + 1 : rest, &rest, 10));
    return version;
}

Term describe_jit(Heap& heap, Runtime& runtime) {
    const Term modes[] = {"off"_atom, "on"_atom, "eager"_atom};
    const Tiering::Figures figures = runtime.service<Tiering>().figures();
    return Map::of(heap, {{"mode"_atom, modes[static_cast<size_t>(runtime.options().jit)]},
                          {"baseline"_atom, Term::small(figures.baseline)},
                          {"compiled"_atom, Term::small(figures.compiled)},
                          {"from_cache"_atom, Term::small(figures.from_cache)},
                          {"declined"_atom, Term::small(figures.declined)},
                          {"recompiled"_atom, Term::small(figures.recompiled)},
                          {"queued"_atom, Term::small(figures.queued)},
                          {"code_bytes"_atom, Term::small(figures.code_bytes)},
                          {"compile_ms"_atom, Term::small(figures.compile_time / millisecond)}});
}

Term list_controllers(Heap& heap, Runtime& runtime) {
    ListBuilder list(heap);
    if (RemoteRouter* router = runtime.remote_router)
        router->for_each_controller([&](Term node, Term pid) { list.push_back(heap.make_tuple(node, pid)); });
    return list.finish();
}

Term node_item(Heap& heap, Runtime& runtime, Term item) {
    const Term schedulers = Term::small(runtime.service<SchedulerPool>().size());
    if (item == "schedulers"_atom || item == "schedulers_online"_atom) return schedulers;
    if (item == "dirty_cpu_schedulers"_atom || item == "dirty_cpu_schedulers_online"_atom)
        return Term::small(
            std::min<size_t>(runtime.options().computing_threads, runtime.service<SchedulerPool>().size()));
    if (item == "dirty_io_schedulers"_atom) return Term::small(runtime.options().waiting_threads);
    if (item == "scheduler_id"_atom) return Term::small(SchedulerPool::current_id());
    if (item == "schedulers_state"_atom) return heap.make_tuple(schedulers, schedulers, schedulers);
    if (item == "scheduler_bindings"_atom)
        return heap.make_tuple(
            std::span<const Term>(std::vector(runtime.service<SchedulerPool>().size(), "unbound"_atom)));
    if (item == "process_count"_atom) return Term::small(runtime.processes().count());
    if (item == "process_limit"_atom) return Term::small(runtime.processes().limit());
    if (item == "port_count"_atom) return Term::small(runtime.service<PortTable>().count());
    if (item == "port_limit"_atom) return Term::small(runtime.options().max_ports);
    if (item == "atom_count"_atom) return Term::small(atom_count());
    if (item == "ets_count"_atom) return Term::small(ets_usage(runtime).tables);
    if (item == "creation"_atom) return Term::small(runtime.node().creation);
    if (item == "start_time"_atom) return heap.make_integer(runtime.start_time());
    if (item == "system_logger"_atom) return runtime.system_logger;
    if (item == "sequential_tracer"_atom) return heap.make_tuple(item, system_tracer(runtime));
    if (item == "emu_flavor"_atom) return runtime.options().jit == JitMode::off ? "emu"_atom : "jit"_atom;
    if (item == "purlin_jit"_atom) return describe_jit(heap, runtime);
    if (item == "dist_ctrl"_atom) return list_controllers(heap, runtime);
    if (item == "trace_control_word"_atom)
        return Term::small(runtime.service<TraceControlWord>().value.load());
    const Versions& versions = runtime.service<Versions>();
    if (item == "version"_atom) return heap.make_string(versions.erts_version);
    if (item == "otp_release"_atom) return heap.make_string(versions.otp_release);
    return item == "system_version"_atom ? heap.make_string(system_version(runtime)) : Term::none();
}

Result system_info(Process& self, Term item) {
    if (is_tagged_tuple(item, "wordsize"_atom, 2) &&
        (Tuple(item)[1] == "internal"_atom || Tuple(item)[1] == "external"_atom))
        item = "wordsize"_atom;
    if (is_tagged_tuple(item, "cpu_topology"_atom, 2)) item = "cpu_topology"_atom;
    if (is_tagged_tuple(item, "allocator"_atom, 2) || is_tagged_tuple(item, "allocator_sizes"_atom, 2))
        return atom::false_;
    for (const Term report :
         {"taints"_atom, "emu_args"_atom, "info"_atom, "procs"_atom, "loaded"_atom, "dist"_atom})
        if (item == report) return self.tail_call("purlin_reports"_atom, "describe"_atom, {item});
    Term answer = node_item(self.heap(), self.runtime(), item);
    if (answer.is_none()) answer = constant_item(self.heap(), item);
    if (answer.is_none()) answer = describe_tuning(self.heap(), self.runtime(), item);
    if (answer.is_none()) answer = release_item(self.heap(), self.runtime().options(), item);
    if (answer.is_none()) answer = describe_multi_scheduling(self, item);
    if (answer.is_none()) answer = machine_item(self.heap(), self.runtime().world(), item);
    return answer.is_none() ? badarg() : answer;
}

}  // namespace

std::string system_version(Runtime& runtime) {
    const Versions& versions = runtime.service<Versions>();
    const std::string count = std::to_string(runtime.service<SchedulerPool>().size());
    return "Erlang/OTP " + versions.otp_release + " [erts-" + versions.erts_version +
           "] [purlin] [64-bit] [smp:" + count + ":" + count + "]" +
           (runtime.options().jit == JitMode::off ? "\n" : " [jit]\n");
}

void register_system_info_natives(NativeTable& table) { table.add<system_info>("erlang", "system_info"); }

}  // namespace purlin::stdlib
