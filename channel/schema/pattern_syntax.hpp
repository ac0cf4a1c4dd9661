#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace purlin::channel::schema {

/// A regular expression in syntax that means the same to PCRE2 and to RE2.
struct PortablePattern {
    std::string text;
    /// How many characters and classes it has once its counted repeats are written out.
    uint64_t width = 0;
    /// The most characters that one item can read before it fails.
    uint64_t longest_run = 0;
    /// The length of the longest class, which PCRE2 may read through for each character.
    uint64_t longest_class = 0;
    bool suits_re2 = true;
};

/// Reads ECMAScript's syntax, on code points. Throws std::invalid_argument, saying why.
PortablePattern translate_pattern(std::string_view source);

}  // namespace purlin::channel::schema
