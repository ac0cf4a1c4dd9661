#pragma once

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include <expected>
#include <string>
#include <vector>

#include "vm/term/shared.hpp"

namespace purlin::stdlib::regex {

/// What decides how a pattern's text compiles, in PCRE2's values.
struct Syntax {
    uint32_t flags = 0;
    uint16_t newline = PCRE2_NEWLINE_LF;
    uint16_t backslash_r = PCRE2_BSR_UNICODE;

    bool operator==(const Syntax&) const = default;
};

/// The library that a release of OTP has, whose syntax and errors are followed.
enum class Dialect : uint8_t { pcre8, pcre2 };

struct CompileError {
    std::string message;
    size_t offset;
};

/// A compiled regular expression. Any number of threads may match with it at once.
class Pattern final : public vm::Shared {
public:
    using Compiled = std::expected<vm::Ref<Pattern>, CompileError>;

    static Compiled compile(std::string_view source, Syntax syntax, Dialect dialect);
    /// A copy that has machine code too, if PCRE2 can make it.
    vm::Ref<Pattern> with_machine_code() const;

    const pcre2_code* code() const { return code_; }
    bool is(std::string_view source, Syntax syntax) const { return syntax == syntax_ && source == source_; }
    uint32_t group_count() const { return property(PCRE2_INFO_CAPTURECOUNT); }
    bool is_utf8() const { return (property(PCRE2_INFO_ALLOPTIONS) & PCRE2_UTF) != 0; }
    bool crlf_is_newline() const;

    struct NamedGroup {
        std::string_view name;
        uint32_t number;
    };
    /// Sorted by name.
    std::vector<NamedGroup> named_groups() const;

private:
    Pattern(pcre2_code* code, std::string_view source, Syntax syntax)
        : Shared(0), code_(code), source_(source), syntax_(syntax) {}
    ~Pattern() override { pcre2_code_free(code_); }

    uint32_t property(uint32_t which) const;

    pcre2_code* code_;
    std::string source_;
    Syntax syntax_;
};

}  // namespace purlin::stdlib::regex
