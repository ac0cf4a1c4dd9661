
#include "stdlib/natives/families.hpp"
#include "vm/process/observer.hpp"
#include "vm/scheduler/scheduler_pool.hpp"

namespace purlin::stdlib {
namespace {

Observer& observer(Process& self) { return self.runtime().service<Observer>(); }

/// A watcher that has died is as good as none.
template <typename Settings>
Term describe(Process& self, const Settings& settings) {
    if (settings.pid.is_none() || !self.runtime().is_alive(settings.pid)) return atom::undefined;
    return self.heap().make_tuple(settings.pid, settings.options.copy_to(self.heap()));
}

Term monitoring(Process& self) { return describe(self, observer(self).monitoring()); }
Term profiling(Process& self) { return describe(self, observer(self).profiling()); }

bool set_option(Observer::Monitoring& settings, Term option) {
    if (option == "busy_port"_atom || option == "busy_dist_port"_atom) return true;
    if (!option.is_tuple(2) || !is_small_in(Tuple(option)[1], 0, Term::max_small)) return false;
    const Term name = Tuple(option)[0];
    const int64_t limit = std::max<int64_t>(Tuple(option)[1].small_value(), 1);
    if (name == "long_gc"_atom)
        settings.long_collection_ms = limit;
    else if (name == "long_schedule"_atom)
        settings.long_slice_ms = limit;
    else if (name == "large_heap"_atom)
        settings.large_heap_words = limit;
    else
        return false;
    return true;
}

bool set_option(Observer::Profiling& settings, Term option) {
    using Clock = Observer::Profiling::Clock;
    if (option == "runnable_procs"_atom)
        settings.follows_processes = true;
    else if (option == "timestamp"_atom)
        settings.clock = Clock::timestamp;
    else if (option == "monotonic_timestamp"_atom)
        settings.clock = Clock::monotonic;
    else if (option == "strict_monotonic_timestamp"_atom)
        settings.clock = Clock::strict_monotonic;
    else
        return option == "exclusive"_atom || option == "runnable_ports"_atom || option == "scheduler"_atom;
    return true;
}

template <typename Settings, Term (*Current)(Process&)>
Result change(Process& self, Term pid, Term options) {
    Settings settings;
    if (pid != atom::undefined && !options.is_nil()) {
        if (!(pid.is_local_pid() || pid.is_local_port()) || !self.runtime().is_alive(pid) ||
            !list_length(options))
            return badarg();
        for (const Term option : List(options))
            if (!set_option(settings, option)) return badarg();
        settings.pid = pid;
        settings.options = OwnedTerm(options);
    }
    const Term previous = Current(self);
    observer(self).set(std::move(settings));
    return previous;
}

Result restore_monitoring(Process& self, Term settings) {
    if (settings != atom::undefined && !settings.is_tuple(2)) return badarg();
    const Tuple pair(settings.is_tuple() ? settings : self.heap().make_tuple(settings, Term::nil()));
    return change<Observer::Monitoring, monitoring>(self, pair[0], pair[1]);
}

/// Purlin has none of the allocators that `instrument` asks about, so no answers follow.
Term gather_allocator_figures(Process& /*self*/, Tuple /*request*/) { return Term::small(0); }
Term helper_thread_count(Process& self) { return Term::small(self.runtime().schedulers().size() + 1); }

/// For `heart`. Schedulers steal one another's work, so the node responds for as long as any of them runs
/// this.
Result system_check(Process& /*self*/, Term what) {
    return what == "schedulers"_atom ? Result(atom::ok) : badarg();
}

Term warning_map(Process& /*self*/) { return "warning"_atom; }

}  // namespace

void register_observation_natives(NativeTable& table) {
    table.add<monitoring>("erlang", "system_monitor");
    table.add<restore_monitoring>("erlang", "system_monitor");
    table.add<change<Observer::Monitoring, monitoring>>("erlang", "system_monitor");
    table.add<profiling>("erlang", "system_profile");
    table.add<change<Observer::Profiling, profiling>>("erlang", "system_profile");
    table.add<gather_allocator_figures>("erts_internal", "gather_alloc_histograms");
    table.add<gather_allocator_figures>("erts_internal", "gather_carrier_info");
    table.add<helper_thread_count>("erts_internal", "no_aux_work_threads");
    table.add<system_check>("erts_internal", "system_check");
    table.add<warning_map>("error_logger", "warning_map");
}

}  // namespace purlin::stdlib
