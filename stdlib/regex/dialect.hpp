#pragma once

#include "stdlib/regex/pattern.hpp"

// Bridges the gap between the PCRE2 that Purlin is linked with and the library of each OTP release.

namespace purlin::stdlib::regex {

/// What PCRE2 must be given so as to read `source` as `dialect` does.
std::string translate(std::string_view source, Dialect dialect);
/// PCRE 8 takes an unknown escape for its letter, and the hyphen of `[\w-.]` for itself, where PCRE2 sees an
/// error. This rewrites the one at `offset`; false if the error is another.
bool mend(std::string& text, int error, size_t offset);
/// Words and places an error in `text` as `dialect` does.
CompileError describe_error(std::string_view text, int code, size_t offset, Dialect dialect);

}  // namespace purlin::stdlib::regex
