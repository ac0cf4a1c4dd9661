#include <algorithm>
#include <cerrno>

#include "stdlib/nif/newer_api.hpp"
#include "stdlib/nif/object.hpp"
#include "vm/code/code_table.hpp"
#include "vm/process/current_work.hpp"
#include "vm/support/features.hpp"
#include "vm/support/small_vector.hpp"

namespace purlin::stdlib::nif {
namespace {

thread_local int thread_type = ERL_NIF_THR_UNDEFINED;
thread_local ErlNifEnv* current_call = nullptr;

/// What enif_schedule_nif asked for, as Erlang code could hold it.
class Continuation final : public Resource {
public:
    Continuation(std::shared_ptr<Library> owner, Job next) : library(std::move(owner)), job(next) {}

    std::shared_ptr<Library> library;
    Job job;
};

Result invoke(ErlNifEnv& env, Job job, std::span<const Term> arguments) {
    const InCall in_call(env);
    SmallVector<ERL_NIF_TERM, 16> words;
    for (const Term argument : arguments) words.push_back(to_nif(argument));
    const int outer_type =
        std::exchange(thread_type, ERL_NIF_THR_NORMAL_SCHEDULER + static_cast<int>(job.flags));
    const Result result = guard_memory(
        [&] { return from_nif(job.function(&env, static_cast<int>(words.size()), words.data())); });
    thread_type = outer_type;
    if (!env.exception.is_none() || !result.is_ok()) env.next_job = {};
    if (!env.exception.is_none()) return raise(env.exception);
    return result.value.is_none() && !env.next_job.function ? badarg() : result;
}

/// A dirty job runs on a pool thread, and so does whatever it schedules.
Result run_dirty(Process& self, Library& library, Job job, std::span<const Term> arguments) {
    const auto run = job.flags == ERL_NIF_DIRTY_JOB_CPU_BOUND ? run_computing : run_blocking;
    return run(self, [&self, library = library.shared_from_this(), job,
                      tuple = self.heap().make_tuple(arguments)] {
        ErlNifEnv env{.process = &self, .library = library.get(), .next_job = job, .next_arguments = tuple};
        Result result = badarg();
        ++library->dirty_calls;
        while (env.next_job.function && enif_is_current_process_alive(&env)) {
            result = invoke(env, std::exchange(env.next_job, {}), Tuple(env.next_arguments).elements());
            env.tuple_views.clear();
        }
        --library->dirty_calls;
        library->dirty_calls.notify_all();
        return result;
    });
}

Result run(Process& self, Library& library, Job job, std::span<const Term> arguments) {
    if (job.flags != 0) return run_dirty(self, library, job, arguments);
    const LaterDestructors after_the_call;
    ErlNifEnv env{.process = &self, .library = &library};
    const Result result = invoke(env, job, arguments);
    if (!env.next_job.function) return result;
    if (env.next_job.flags != 0)
        return run_dirty(self, library, env.next_job, Tuple(env.next_arguments).elements());
    // Going through a call lets the process be preempted and collected.
    const Term next =
        make_resource<Continuation>(library.shared_from_this(), env.next_job)->to_term(self.heap());
    return self.tail_call("purlin_nif"_atom, "resume"_atom, {next, env.next_arguments});
}

Result run_continuation(Process& self, Continuation& next, Tuple arguments) {
    return run(self, *next.library, next.job, arguments.elements());
}

int set_option(Library& library, int option, va_list arguments) {
    const Runtime* runtime = library.runtime;
    if (option == static_cast<int>(Option::delay_halt))
        return std::exchange(library.delays_halt, true) ? EINVAL : 0;
    const bool is_unload =
        option == static_cast<int>(Option::on_unload_thread) && runtime->has(Feature::nif_unload_threads);
    if (!is_unload && option != static_cast<int>(Option::on_halt)) return EINVAL;
    Library::Hook& hook = is_unload ? library.on_unload_thread : library.on_halt;
    if (hook) return EINVAL;
    hook = va_arg(arguments, Library::Hook);
    return hook ? 0 : EINVAL;
}

}  // namespace

InCall::InCall(ErlNifEnv& env) : outer_(std::exchange(current_call, &env)) {}
InCall::~InCall() { current_call = outer_; }
ErlNifEnv* InCall::current() { return current_call; }

Runtime* runtime_of_current_call() {
    return current_call && current_call->process ? &current_call->process->runtime() : nullptr;
}

void leave_scheduler(const Library& library) {
    const int outer_type = std::exchange(thread_type, ERL_NIF_THR_NORMAL_SCHEDULER);
    library.on_unload_thread(library.private_data);
    thread_type = outer_type;
}

bool has_lost_process(const ErlNifEnv* env) {
    return env && env->process && env->process->memory.off_scheduler &&
           !env->process->runtime().is_alive(env->process->pid());
}

Result call_binding(Process& self, const Term* arguments) {
    const auto& binding = *static_cast<const Library::Binding*>(running_native(self).data);
    const Working working({&self, &binding.native});
    return guard_memory(
        [&] { return run(self, *binding.library, binding.job, {arguments, binding.native.mfa.arity}); });
}

void register_continuation_native(NativeTable& table) { table.add<run_continuation>("purlin_nif", "run"); }

}  // namespace purlin::stdlib::nif

using namespace purlin::stdlib::nif;

void* enif_priv_data(ErlNifEnv* env) { return env->library ? env->library->private_data : nullptr; }
int enif_thread_type() { return thread_type; }

int enif_set_option(ErlNifEnv* env, ErlNifOption option, ...) {
    if (!env || !env->is_loading) return EINVAL;
    va_list arguments;
    va_start(arguments, option);
    const int status = set_option(*env->library, option, arguments);
    va_end(arguments);
    return status;
}

ErlNifEnv* enif_alloc_env() { return new ErlNifEnv; }
void enif_free_env(ErlNifEnv* env) {
    if (env) enif_clear_env(env);
    delete env;
}
void enif_clear_env(ErlNifEnv* env) {
    if (env->own_heap.top) TupleViews::note_freed_terms();
    env->tuple_views.clear();
    env->own_heap.clear();
    env->exception = Term::none();
}

ERL_NIF_TERM enif_raise_exception(ErlNifEnv* env, ERL_NIF_TERM reason) {
    env->exception = from_nif(reason);
    return to_nif(Term::none());
}
ERL_NIF_TERM enif_make_badarg(ErlNifEnv* env) { return enif_raise_exception(env, to_nif(atom::badarg)); }
int enif_is_exception(ErlNifEnv* env, ERL_NIF_TERM term) {
    return from_nif(term).is_none() && !env->exception.is_none();
}
int enif_has_pending_exception(ErlNifEnv* env, ERL_NIF_TERM* reason) {
    if (reason && !env->exception.is_none()) *reason = to_nif(env->exception);
    return !env->exception.is_none();
}

ERL_NIF_TERM enif_schedule_nif(ErlNifEnv* env, const char* /*name*/, int flags, NifFunction function,
                               int count, const ERL_NIF_TERM arguments[]) {
    if (flags < 0 || flags > ERL_NIF_DIRTY_JOB_IO_BOUND || count < 0) return enif_make_badarg(env);
    env->next_job = {function, static_cast<unsigned>(flags)};
    env->next_arguments = from_nif(enif_make_tuple_from_array(env, arguments, static_cast<unsigned>(count)));
    return to_nif(Term::none());
}

int enif_consume_timeslice(ErlNifEnv* env, int percent) {
    constexpr int reductions_per_percent = 40;
    if (!env->process || env->process->memory.off_scheduler) return 0;
    ReductionBudget& budget = env->process->memory.budget;
    budget.left -= int64_t{std::clamp(percent, 1, 100)} * reductions_per_percent;
    return budget.left + budget.withheld <= 0;
}
