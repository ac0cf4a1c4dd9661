#pragma once

#include "tools/cli/options.hpp"

namespace purlin::cli {

/// What a VM that was started from a pack does in place of the `purlin` command.
int run_own_pack(const Arguments& arguments);

}  // namespace purlin::cli
