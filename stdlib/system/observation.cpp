#include "stdlib/natives/arguments.hpp"
#include "stdlib/system/system_natives.hpp"
#include "stdlib/trace/session_handles.hpp"
#include "vm/process/observer.hpp"
#include "vm/scheduler/scheduler_pool.hpp"
#include "vm/support/features.hpp"

namespace purlin::stdlib {
namespace {

Observer& observer(Process& self) { return self.runtime().service<Observer>(); }

/// A watcher that has died is as good as none.
template <typename Settings>
Term describe(Process& self, const Settings& settings) {
    if (settings.pid.is_none() || !self.runtime().is_alive(settings.pid)) return atom::undefined;
    return self.heap().make_tuple(settings.pid, settings.options.copy_to(self.heap()));
}

Term legacy_session(Process& self) { return self.runtime().service<Sessions>().legacy()->id; }
Term monitoring(Process& self) { return describe(self, observer(self).monitoring(legacy_session(self))); }
Term profiling(Process& self) { return describe(self, observer(self).profiling()); }

bool is_watcher(Process& self, Term id) {
    return (id.is_local_pid() || id.is_local_port()) && self.runtime().is_alive(id);
}

bool set_queue_limits(Observer::Monitoring& settings, Term limits) {
    if (!limits.is_tuple(2) || !is_small_in(Tuple(limits)[0], 0, Term::max_small - 1)) return false;
    settings.short_queue = Tuple(limits)[0].small_value();
    settings.long_queue = Tuple(limits)[1].small_value();
    return is_small_in(Tuple(limits)[1], settings.short_queue + 1, Term::max_small);
}

int64_t* limit_named(const Runtime& runtime, Observer::Monitoring& settings, Term name) {
    if (name == "long_gc"_atom) return &settings.long_collection_ms;
    if (name == "long_schedule"_atom) return &settings.long_slice_ms;
    if (name == "large_heap"_atom) return &settings.large_heap_words;
    return name == "long_message_queue"_atom && runtime.has(Feature::long_message_queue)
               ? &settings.long_queue
               : nullptr;
}

bool is_busy_event(Term name) { return name == "busy_port"_atom || name == "busy_dist_port"_atom; }

bool set_option(const Runtime& runtime, Observer::Monitoring& settings, Term option) {
    if (!option.is_tuple(2)) return is_busy_event(option);
    const Term value = Tuple(option)[1];
    const bool has_switches = runtime.has(Feature::monitor_switches);
    int64_t* limit = limit_named(runtime, settings, Tuple(option)[0]);
    if (!limit) return has_switches && is_busy_event(Tuple(option)[0]) && value.is_boolean();
    if (value == atom::false_) {
        *limit = 0;
        return has_switches;
    }
    if (limit == &settings.long_queue) return set_queue_limits(settings, value);
    *limit = std::max<int64_t>(value.small_value(), 1);
    return is_small_in(value, 0, Term::max_small);
}

/// The list of options in force once `option` has joined them.
Term with_option(Heap& heap, Term options, Term option) {
    const auto name_of = [](Term term) { return term.is_tuple() ? Tuple(term)[0] : term; };
    ListBuilder merged(heap);
    for (const Term old : List(options))
        if (name_of(old) != name_of(option)) merged.push_back(old);
    if (!option.is_tuple() || Tuple(option)[1] != atom::false_)
        merged.push_back(is_busy_event(name_of(option)) ? name_of(option) : option);
    return merged.finish();
}

bool set_options(Process& self, Observer::Monitoring& settings, Term options) {
    Term in_force = settings.options.get().is_none() ? Term::nil() : settings.options.get();
    for (; options.is_cons(); options = options.tail()) {
        if (!set_option(self.runtime(), settings, options.head())) return false;
        in_force = with_option(self.heap(), in_force, options.head());
    }
    settings.options = OwnedTerm(in_force);
    return options.is_nil();
}

Result change_monitoring(Process& self, Term pid, Term options) {
    Observer::Monitoring settings{.session = legacy_session(self)};
    if (pid != atom::undefined && !options.is_nil()) {
        if (!is_watcher(self, pid) || !set_options(self, settings, options)) return badarg();
        settings.pid = pid;
    }
    const Term previous = monitoring(self);
    observer(self).set(std::move(settings));
    return previous;
}

Result session_monitoring(Process& self, Term handle) {
    if (handle == "legacy"_atom) return monitoring(self);
    const SessionPtr session = find_session(self.runtime(), handle);
    return session ? describe(self, observer(self).monitoring(session->id)) : badarg();
}

/// A session's monitor is its tracer, and keeps the options that are not named.
Result change_session_monitoring(Process& self, Term handle, Term pid, Term options) {
    if (handle == "legacy"_atom) return change_monitoring(self, pid, options);
    const SessionPtr session = find_session(self.runtime(), handle);
    if (!session || pid != "session"_atom) return badarg();
    Observer::Monitoring settings = observer(self).monitoring(session->id);
    if (!set_options(self, settings, options)) return badarg();
    settings.pid = settings.options.get().is_nil() ? Term::none() : session->tracer;
    observer(self).set(std::move(settings));
    return atom::ok;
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

Result change_profiling(Process& self, Term pid, Term options) {
    Observer::Profiling settings;
    if (pid != atom::undefined && !options.is_nil()) {
        if (!is_watcher(self, pid) || !list_length(options)) return badarg();
        for (const Term option : List(options))
            if (!set_option(settings, option)) return badarg();
        settings.pid = pid;
        settings.options = OwnedTerm(options);
    }
    const Term previous = profiling(self);
    observer(self).set(std::move(settings));
    return previous;
}

Result restore_monitoring(Process& self, Term settings) {
    if (settings != atom::undefined && !settings.is_tuple(2)) return badarg();
    const Tuple pair(settings.is_tuple() ? settings : self.heap().make_tuple(settings, Term::nil()));
    return change_monitoring(self, pair[0], pair[1]);
}

/// Purlin has none of the allocators that `instrument` asks about, so no answers follow.
Term gather_allocator_figures(Process& /*self*/, Tuple /*request*/) { return Term::small(0); }
Term helper_thread_count(Process& self) {
    return Term::small(self.runtime().service<SchedulerPool>().size() + 1);
}

/// For `heart`. Schedulers steal one another's work, so the node responds for as long as any of them runs
/// this.
Result system_check(Process& /*self*/, Term what) {
    return what == "schedulers"_atom ? Result(atom::ok) : badarg();
}

Term warning_map(Process& /*self*/) { return "warning"_atom; }

}  // namespace

void register_observation_natives(NativeTable& table) {
    table.add<monitoring>("erlang", "system_monitor").until(27);
    table.add<restore_monitoring>("erlang", "system_monitor").until(27);
    table.add<change_monitoring>("erlang", "system_monitor").until(27);
    table.add<session_monitoring>("erts_internal", "system_monitor").since(28);
    table.add<change_session_monitoring>("erts_internal", "system_monitor").since(28);
    table.add<profiling>("erlang", "system_profile");
    table.add<change_profiling>("erlang", "system_profile");
    table.add<gather_allocator_figures>("erts_internal", "gather_alloc_histograms");
    table.add<gather_allocator_figures>("erts_internal", "gather_carrier_info");
    table.add<helper_thread_count>("erts_internal", "no_aux_work_threads");
    table.add<system_check>("erts_internal", "system_check");
    table.add<warning_map>("error_logger", "warning_map");
}

}  // namespace purlin::stdlib
