#include <dlfcn.h>

#include <algorithm>
#include <cstring>

#include "stdlib/nif/environment.hpp"
#include "stdlib/nif/nif.hpp"
#include "stdlib/os/environment.hpp"
#include "stdlib/otp/versions.hpp"
#include "stdlib/time/system_clock.hpp"
#include "stdlib/time/unique_integers.hpp"
#include "vm/support/mounts.hpp"
#include "vm/term/timestamp.hpp"

using namespace purlin::stdlib::nif;
using purlin::stdlib::SystemClock;

namespace {

void* report_if_null(void* result, void (*on_error)(void*, const char*), void* argument) {
    if (const char* error = result ? nullptr : dlerror(); error && on_error) on_error(argument, error);
    return result;
}

}  // namespace

void* enif_alloc(size_t size) { return std::malloc(size); }
void* enif_realloc(void* memory, size_t size) { return std::realloc(memory, std::max<size_t>(size, 1)); }
void enif_free(void* memory) { std::free(memory); }

void* enif_dlopen(const char* path, void (*on_error)(void*, const char*), void* argument) {
    void* handle = purlin::vm::open_shared_library(std::string(path) + ".so", RTLD_NOW);
    return report_if_null(handle ? handle : purlin::vm::open_shared_library(path, RTLD_NOW), on_error,
                          argument);
}

void* enif_dlsym(void* handle, const char* symbol, void (*on_error)(void*, const char*), void* argument) {
    return report_if_null(dlsym(handle, symbol), on_error, argument);
}

void enif_system_info(ErlNifSysInfo* out, size_t size) {
    static char unknown[] = "";
    Runtime* runtime = runtime_for(nullptr, __builtin_return_address(0));
    auto* versions = runtime ? &runtime->service<purlin::stdlib::Versions>() : nullptr;
    const ErlNifSysInfo info{
        .driver_major_version = 3,
        .driver_minor_version = 3,
        .erts_version = versions ? versions->erts_version.data() : unknown,
        .otp_release = versions ? versions->otp_release.data() : unknown,
        .thread_support = 1,
        .smp_support = 1,
        .async_threads = 1,
        .scheduler_threads = runtime ? std::max(static_cast<int>(runtime->options().schedulers), 1) : 1,
        .nif_major_version = ERL_NIF_MAJOR_VERSION,
        .nif_minor_version =
            purlin::stdlib::nif_minor_version(runtime ? runtime->options().release : Release()),
        .dirty_scheduler_support = 1};
    std::memcpy(out, &info, std::min(size, sizeof info));
}

int enif_getenv(const char* name, char* out, size_t* size) {
    Runtime* runtime = runtime_for(nullptr, __builtin_return_address(0));
    const auto value = runtime ? runtime->service<purlin::stdlib::Environment>().get(name) : std::nullopt;
    if (!value) return -1;
    const bool fits = value->size() < *size;
    if (fits) std::memcpy(out, value->c_str(), value->size() + 1);
    *size = value->size() + (fits ? 0 : 1);
    return fits ? 0 : 1;
}

ErlNifTime enif_convert_time_unit(ErlNifTime time, ErlNifTimeUnit from, ErlNifTimeUnit to) {
    constexpr Nanoseconds lengths[] = {second, millisecond, microsecond, 1};
    if (static_cast<size_t>(from) >= std::size(lengths) || static_cast<size_t>(to) >= std::size(lengths))
        return ERL_NIF_TIME_ERROR;
    if (from <= to)
        return static_cast<ErlNifTime>(static_cast<uint64_t>(time) *
                                       static_cast<uint64_t>(lengths[from] / lengths[to]));
    const int64_t divisor = lengths[to] / lengths[from];
    return time / divisor - (time % divisor < 0 ? 1 : 0);
}

ErlNifTime enif_monotonic_time(ErlNifTimeUnit unit) {
    Runtime* runtime = runtime_of_current_call();
    if (!runtime) runtime = runtime_for(nullptr, __builtin_return_address(0));
    return runtime ? enif_convert_time_unit(runtime->now(), ERL_NIF_NSEC, unit) : ERL_NIF_TIME_ERROR;
}

ErlNifTime enif_time_offset(ErlNifTimeUnit unit) {
    Runtime* runtime = runtime_for(nullptr, __builtin_return_address(0));
    return runtime ? enif_convert_time_unit(runtime->service<SystemClock>().offset(), ERL_NIF_NSEC, unit)
                   : ERL_NIF_TIME_ERROR;
}

ERL_NIF_TERM enif_now_time(ErlNifEnv* env) {
    Runtime* runtime = runtime_for(env, __builtin_return_address(0));
    return runtime
               ? to_nif(make_timestamp(env->heap(), runtime->service<SystemClock>().unique_microseconds()))
               : enif_make_badarg(env);
}

ERL_NIF_TERM enif_cpu_time(ErlNifEnv* env) {
    Runtime* runtime = runtime_for(env, __builtin_return_address(0));
    if (!runtime) return enif_make_badarg(env);
    return to_nif(make_timestamp(env->heap(), runtime->world().thread_time() / microsecond));
}

/// Every unique integer is both positive and monotonic.
ERL_NIF_TERM enif_make_unique_integer(ErlNifEnv* env, ErlNifUniqueInteger /*properties*/) {
    Runtime* runtime = runtime_for(env, __builtin_return_address(0));
    if (!runtime) return enif_make_badarg(env);
    return to_nif(Term::small(runtime->service<purlin::stdlib::UniqueIntegers>().next()));
}
