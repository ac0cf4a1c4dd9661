#pragma once

#include <cstdio>
#include <memory>
#include <string>

#include "vm/code/code.hpp"

namespace purlin::vm {

/// What the JIT tells people: its decisions on stderr under PURLIN_JIT_LOG, and its functions' names in the
/// file that `perf` reads under PURLIN_PERF_MAP.
class JitLog {
public:
    JitLog();

    bool is_verbose() const { return is_verbose_; }
    void say(const Mfa& function, const std::string& what) const;
    void name_code(const Mfa& function, const char* tier, const void* begin, const void* end) const;

private:
    bool is_verbose_;
    std::unique_ptr<FILE, int (*)(FILE*)> perf_map_;
};

}  // namespace purlin::vm
