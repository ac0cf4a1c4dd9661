#pragma once

#include <cstdlib>
#include <string>

namespace purlin::vm {

/// A variable of the OS process, or `otherwise` if it is unset or empty.
inline std::string environment_variable(const char* name, const char* otherwise = "") {
    const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): no running node calls setenv
    return value && *value != '\0' ? value : otherwise;
}

}  // namespace purlin::vm
