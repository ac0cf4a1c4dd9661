#pragma once

#include <optional>

#include "stdlib/os/native_text.hpp"
#include "tools/cli/run_node.hpp"

namespace purlin::cli {

/// `erl`'s command line, divided between the VM and `init`.
struct ErlFlags {
    /// `runtime` holds the defaults. Throws UsageError.
    static ErlFlags parse(const Arguments& words, vm::RuntimeOptions runtime);

    vm::RuntimeOptions runtime;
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
