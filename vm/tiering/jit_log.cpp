#include "vm/tiering/jit_log.hpp"
#include "vm/support/environment.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <cstdlib>

namespace purlin::vm {
namespace {

bool is_set(const char* name) { return environment_variable(name, "0") != "0"; }

FILE* open_perf_map() {
    const std::string path = "/tmp/perf-" + std::to_string(getpid()) + ".map";
    const int descriptor =
        open(path.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR);
    return descriptor < 0 ? nullptr : fdopen(descriptor, "a");
}

}  // namespace

JitLog::JitLog()
    : is_verbose_(is_set("PURLIN_JIT_LOG")),
      perf_map_(is_set("PURLIN_PERF_MAP") ? open_perf_map() : nullptr, std::fclose) {}

void JitLog::say(const Mfa& function, const std::string& what) const {
    if (is_verbose_)
        (void)std::fprintf(stderr, "purlin: jit: %s:%s/%u %s\n", atom_text(function.module).data(),
                           atom_text(function.name).data(), function.arity, what.c_str());
}

void JitLog::name_code(const Mfa& function, const char* tier, const void* begin, const void* end) const {
    if (!perf_map_) return;
    (void)std::fprintf(perf_map_.get(), "%lx %lx %s:%s/%u [%s]\n", reinterpret_cast<Word>(begin),
                       reinterpret_cast<Word>(end) - reinterpret_cast<Word>(begin),
                       atom_text(function.module).data(), atom_text(function.name).data(), function.arity,
                       tier);
    (void)std::fflush(perf_map_.get());
}

}  // namespace purlin::vm
