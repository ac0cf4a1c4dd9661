#include "stdlib/time/system_clock.hpp"
#include "stdlib/time/time_natives.hpp"
#include "vm/term/timestamp.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

using Clock = Nanoseconds (*)(Process&);

Nanoseconds monotonic_clock(Process& self) { return self.runtime().world().now(); }
Nanoseconds os_clock(Process& self) { return self.runtime().world().wall_time(); }
Nanoseconds system_clock(Process& self) { return self.runtime().service<SystemClock>().now(); }
Nanoseconds clock_offset(Process& self) { return self.runtime().service<SystemClock>().offset(); }

/// 0 unless `unit` is an atom that names a time unit.
Nanoseconds length_of(Term unit) {
    if (unit == "millisecond"_atom || unit == "milli_seconds"_atom) return millisecond;
    if (unit == "microsecond"_atom || unit == "micro_seconds"_atom) return microsecond;
    if (unit == "second"_atom || unit == "seconds"_atom) return second;
    if (unit == "nanosecond"_atom || unit == "nano_seconds"_atom) return 1;
    return unit == "native"_atom || unit == "perf_counter"_atom ? 1 : 0;
}

template <Clock Read>
Term native_time(Process& self) {
    return self.heap().make_integer(Read(self));
}

template <Clock Read>
Result time_in_unit(Process& self, Term unit) {
    const Nanoseconds time = Read(self);
    if (const Nanoseconds length = length_of(unit))
        return self.heap().make_integer(time / length - (time % length < 0 ? 1 : 0));
    if (!unit.is_integer() || Limbs(unit).negative() || unit == Term::small(0)) return badarg();
    return self.tail_call(atom::erlang, "convert_time_unit"_atom,
                          {self.heap().make_integer(time), "native"_atom, unit});
}

template <Clock Read>
Term timestamp(Process& self) {
    return make_timestamp(self.heap(), Read(self) / microsecond);
}

Term now(Process& self) {
    return make_timestamp(self.heap(), self.runtime().service<SystemClock>().unique_microseconds());
}

Term native_units_per_second(Process& /*self*/) { return Term::small(second); }

template <Clock Read>
void add_clock(NativeTable& table, std::string_view module, std::string_view name) {
    table.add<native_time<Read>>(module, name);
    table.add<time_in_unit<Read>>(module, name);
}

}  // namespace

void register_clock_natives(NativeTable& table) {
    add_clock<monotonic_clock>(table, "erlang", "monotonic_time");
    add_clock<system_clock>(table, "erlang", "system_time");
    add_clock<clock_offset>(table, "erlang", "time_offset");
    add_clock<os_clock>(table, "os", "system_time");
    table.add<native_time<monotonic_clock>>("os", "perf_counter");
    table.add<timestamp<system_clock>>("erlang", "timestamp");
    table.add<timestamp<os_clock>>("os", "timestamp");
    table.add<now>("erlang", "now");
    table.add<native_units_per_second>("erts_internal", "time_unit");
    table.add<native_units_per_second>("erts_internal", "perf_counter_unit");
}

}  // namespace purlin::stdlib
