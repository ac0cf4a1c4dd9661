#include <algorithm>
#include <cstdio>

#include "stdlib/system/crash_dump.hpp"
#include "stdlib/system/microstates.hpp"
#include "stdlib/system/multi_scheduling.hpp"
#include "stdlib/system/system_natives.hpp"
#include "stdlib/system/tuning.hpp"
#include "stdlib/time/unique_integers.hpp"
#include "stdlib/trace/control_word.hpp"
#include "stdlib/trace/tokens.hpp"
#include "vm/process/trace_token.hpp"
#include "vm/scheduler/scheduler_pool.hpp"
#include "vm/support/features.hpp"
#include "vm/term/compare.hpp"
#include "vm/term/text.hpp"

namespace purlin::stdlib {
namespace {

using namespace vm;

Result system_flag(Process& self, Atom flag, Term value) {
    Runtime& runtime = self.runtime();
    auto& settings = runtime.service<SystemSettings>();
    if (flag == "system_logger"_atom)
        return value.is_atom() || value.is_local_pid() ? runtime.system_logger.exchange(value) : badarg();
    if (flag == "scheduler_wall_time"_atom && value.is_boolean())
        return Term::boolean(settings.measures_wall_time.exchange(value == atom::true_));
    if (flag == "microstate_accounting"_atom) return switch_microstates(runtime, value);
    if (flag == "multi_scheduling"_atom) return change_multi_scheduling(self, value);
    if (flag == "sequential_tracer"_atom) return set_system_tracer(self, value);
    if (flag == "reset_seq_trace"_atom) {
        reset_tokens(runtime);
        return {Status::pause, atom::true_};  // so that this process's own turn comes now
    }
    if (const std::optional<Result> previous = change_tuning(self, flag, value)) return *previous;
    const Term counts[] = {"backtrace_depth"_atom, "fullsweep_after"_atom, "trace_control_word"_atom,
                           "schedulers_online"_atom, "dirty_cpu_schedulers_online"_atom};
    if (std::ranges::find(counts, Term(flag)) == std::end(counts)) return badarg().because("badopt"_atom);
    if (!value.is_small() || value.small_value() < 0 || value.small_value() > UINT32_MAX) return badarg();
    const auto count = static_cast<uint32_t>(value.small_value());
    constexpr uint32_t max_backtrace_depth = 64;
    if (flag == "backtrace_depth"_atom)
        return Term::small(runtime.backtrace_depth.exchange(std::min(count, max_backtrace_depth)));
    if (flag == "fullsweep_after"_atom) return Term::small(runtime.fullsweep_after.exchange(count));
    if (flag == "trace_control_word"_atom)
        return Term::small(runtime.service<TraceControlWord>().value.exchange(count));
    // The counts of schedulers are accepted, and the answer shows that they stay as they are.
    return count >= 1 && count <= runtime.service<SchedulerPool>().size()
               ? Term::small(runtime.service<SchedulerPool>().size())
               : badarg();
}

Term scheduler_wall_time(Process& self, bool enable) {
    return Term::boolean(self.runtime().service<SystemSettings>().measures_wall_time.exchange(enable));
}

bool set_halt_option(const Runtime& runtime, HaltRequest& request, Term option) {
    if (!option.is_tuple(2)) return false;
    const Term value = Tuple(option)[1];
    if (Tuple(option)[0] == "flush"_atom) {
        request.flush = value == atom::true_;
        return value.is_boolean();
    }
    if (Tuple(option)[0] != "flush_timeout"_atom || !runtime.has(Feature::halt_flush_timeout)) return false;
    const bool is_finite = value.is_small() && value.small_value() >= 0 && value.small_value() <= INT32_MAX;
    request.flush_timeout = is_finite ? value.small_value() * millisecond : never;
    return is_finite || value == atom::infinity;
}

Result halt(Process& self, Term status, Term options) {
    HaltRequest request{.flush_timeout = self.runtime().options().halt_flush_timeout};
    for (; !options.is_nil(); options = options.tail()) {
        if (!options.is_cons() || !set_halt_option(self.runtime(), request, options.head()))
            return badarg().because("badopt"_atom);
    }
    if (status.is_integer() && compare(status, Term::small(0)) >= 0) {
        request.status = Limbs(status).magnitude().empty()
                             ? 0
                             : static_cast<int>(Limbs(status).magnitude()[0] & UINT8_MAX);
    } else if (status == "abort"_atom) {
        constexpr int as_if_aborted = 134;
        request = {as_if_aborted, false};
    } else if (const std::optional<std::string> slogan = string_to_utf8(status)) {
        (void)std::fprintf(stderr, "%s\n", slogan->c_str());
        request.status = 1;
        request_crash_dump(self.runtime(), *slogan);
    } else {
        return badarg();
    }
    self.runtime().halt(request);
    return suspended();
}

/// One counter serves every combination of `positive` and `monotonic`.
Result unique_integer_with(Process& self, List options) {
    for (const Term option : options) {
        if (option != "positive"_atom && option != "monotonic"_atom) return badarg();
    }
    return Term::small(self.runtime().service<UniqueIntegers>().next());
}

Result unique_integer(Process& self) { return unique_integer_with(self, List(Term::nil())); }

}  // namespace

void register_system_control_natives(NativeTable& table) {
    table.add<system_flag>("erlang", "system_flag");
    table.add<scheduler_wall_time>("erts_internal", "scheduler_wall_time");
    table.add<halt>("erlang", "halt");
    table.add<unique_integer>("erlang", "unique_integer");
    table.add<unique_integer_with>("erlang", "unique_integer");
}

}  // namespace purlin::stdlib
