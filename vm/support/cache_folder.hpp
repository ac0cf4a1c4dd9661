#pragma once

#include <string>

namespace purlin::vm {

/// $XDG_CACHE_HOME/purlin, made if need be. What is kept there gets run, so the result is empty unless this
/// user alone can write it.
std::string private_cache_folder();

}  // namespace purlin::vm
