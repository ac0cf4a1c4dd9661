#pragma once

#include <optional>

#include "stdlib/regex/pattern.hpp"
#include "vm/term/heap.hpp"

// The terms in which Erlang code holds compiled patterns.

namespace purlin::stdlib::regex {

struct Source {
    std::string_view text;
    Syntax syntax;
};

/// {re_pattern, Groups, Unicode, UsesCrlf, Stored}, which ends in a binary or, with PCRE2, a reference.
vm::Term store(vm::Heap& heap, const Pattern& pattern, Source source, Dialect dialect);
/// Nothing if `pattern` is no such term.
std::optional<Source> stored_source(vm::Heap& heap, vm::Term pattern);

/// {re_exported_pattern, Header, Text, Options, Code}. The header matches no build of PCRE2, so whichever VM
/// imports this compiles the text again, and no code is needed.
vm::Term export_pattern(vm::Heap& heap, std::string_view text, vm::Term options);
bool is_exported_pattern(vm::Heap& heap, vm::Term term);

}  // namespace purlin::stdlib::regex
