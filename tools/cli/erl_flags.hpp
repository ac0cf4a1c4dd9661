#pragma once

#include <optional>

#include "stdlib/os/native_text.hpp"
#include "stdlib/system/tuning.hpp"
#include "tools/cli/run_node.hpp"

namespace purlin::cli {

/// `erl`'s command line, divided between the VM and `init`.
struct ErlFlags {
    /// `runtime` holds the defaults. Throws UsageError.
    static ErlFlags parse(const Arguments& words, vm::RuntimeOptions runtime);

    vm::RuntimeOptions runtime;
    stdlib::Tuning tuning;
    std::optional<size_t> atom_limit;
    /// The flags that set a limit which this VM does not keep.
    Arguments unkept_limits;
    Arguments for_init;
    std::vector<std::pair<std::string, std::string>> variables;
    std::optional<Interrupt> interrupt;
    std::optional<bool> utf8_names;
    stdlib::NativeText::OnInvalid on_invalid_name = stdlib::NativeText::OnInvalid::warning;
    bool prints_unicode = false;
    bool detached = false;
    bool shows_version = false;
};

}  // namespace purlin::cli
