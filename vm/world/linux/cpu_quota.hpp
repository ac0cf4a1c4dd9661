#pragma once

#include <optional>
#include <string>

namespace purlin::vm {

/// How many processors' time this OS process's control groups allow, of version 1 or 2: the least that its
/// own or any above it does, rounded down, and at least 1. Nothing if none has a quota. `root` goes before
/// every path.
std::optional<unsigned> read_cpu_quota(const std::string& root = "");

}  // namespace purlin::vm
