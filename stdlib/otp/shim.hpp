#pragma once

#include <string>

// A shim is a program named `erl` that chooses and starts the real one, as those of asdf and mise do.

namespace purlin::stdlib {

/// The root of the OTP that `program` starts; empty if it starts none. It does not boot that OTP.
std::string ask_shim_for_root(const std::string& program);

/// Whether this process was started by such a question, as it is if the shim leads to Purlin.
bool is_asked_as_shim();

}  // namespace purlin::stdlib
