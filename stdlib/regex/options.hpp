#pragma once

#include <optional>

#include "stdlib/regex/pattern.hpp"
#include "vm/term/atom.hpp"

namespace purlin::stdlib::regex {

/// The options of re:compile/2 and re:run/3.
struct Options {
    enum class Capture : uint8_t { index, list, binary };

    /// Nothing if `list` is not a list of options.
    static std::optional<Options> parse(vm::Term list, Dialect dialect);
    /// `syntax` with the line endings that these options ask for.
    Syntax applied_to(Syntax syntax) const;

    uint32_t compile_flags = 0;
    uint32_t match_flags = 0;
    uint16_t newline = 0;  // 0 unless given, as is the next
    uint16_t backslash_r = 0;
    bool anchored = false;
    bool exports = false;
    bool global = false;
    bool report_errors = false;
    bool has_run_option = false;
    size_t offset = 0;
    vm::Term groups = vm::atom::all;
    Capture capture = Capture::index;
    std::optional<uint32_t> match_limit;
    std::optional<uint32_t> depth_limit;
};

}  // namespace purlin::stdlib::regex
