#pragma once

#include "tools/cli/request.hpp"

namespace purlin::cli {

/// Adds `address` and `port` from the value of an option that takes [ADDRESS:]PORT. Throws UsageError.
void add_endpoint(Request& request, const std::string& option, const std::string& value);

}  // namespace purlin::cli
