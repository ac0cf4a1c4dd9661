#pragma once

#include <string>

#include "vm/term/fun.hpp"

namespace purlin::vm {

/// A pid, port or reference as `<0.1.0>`, `#Port<0.1>` or `#Ref<0.1.2.3>`.
std::string identifier_to_text(Term identifier);
/// `fun m:f/1` or `#Fun<m.0.123>`, in UTF-8.
std::string fun_to_text(Fun fun);

}  // namespace purlin::vm
