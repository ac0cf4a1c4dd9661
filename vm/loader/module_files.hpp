#pragma once

#include <span>
#include <string>
#include <vector>

#include "vm/term/term.hpp"

namespace purlin::vm {

class Runtime;

/// The contents, in `buffer`. Throws BadBeam.
std::span<const uint8_t> read_module_file(const std::string& path, std::vector<uint8_t>& buffer);

/// Loads a .beam file without OTP's help. Throws BadBeam.
void load_module_file(Runtime& runtime, const std::string& path);
/// Leaves a module to be loaded from `path` when it is first asked for. Only before the node starts.
void defer_module_file(Runtime& runtime, Term module, std::string path);
/// Whether `module` was deferred. It is then loaded by now.
bool load_deferred_module(Runtime& runtime, Term module);
/// Loads `module` if it was deferred or is one of Purlin's own, and is not loaded. Natives call these, so
/// they must be there also before the code server has started, and in a release, which loads nothing on
/// demand.
bool load_own_module(Runtime& runtime, Term module);

}  // namespace purlin::vm
