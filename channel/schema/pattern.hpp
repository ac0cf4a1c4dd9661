#pragma once

#include <memory>
#include <optional>
#include <string_view>

#include "channel/schema/budget.hpp"
#include "channel/schema/pattern_syntax.hpp"

struct pcre2_real_code_8;

namespace purlin::channel::schema {

/// A schema's regular expression. Safe to use from any thread.
///
/// PCRE2 tries first, with every step counted: it is quick on ordinary text, and it has look-around. If it
/// backtracks much, RE2 decides in linear time, at the price of its worst case.
class Pattern {
public:
    /// Throws std::invalid_argument, saying why.
    explicit Pattern(std::string_view source);

    /// Whether it matches anywhere in `text`, which must be UTF-8.
    bool matches(std::string_view text, Budget& budget) const;
    size_t compiled_bytes() const;

private:
    std::optional<bool> backtrack(std::string_view text, uint64_t allowance, Budget& budget) const;

    PortablePattern portable_;
    std::shared_ptr<pcre2_real_code_8> code_;
};

}  // namespace purlin::channel::schema
