#pragma once

#include <string>

#include "vm/term/term.hpp"

namespace purlin::vm {

/// `term` as erlang:display/1 writes it, in UTF-8, cut off with "..." after about `max_bytes`.
std::string to_string(Term term, size_t max_bytes = SIZE_MAX);

}  // namespace purlin::vm
