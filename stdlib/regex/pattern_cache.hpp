#pragma once

#include <array>

#include "stdlib/regex/pattern.hpp"
#include "vm/process/runtime.hpp"
#include "vm/support/features.hpp"
#include "vm/support/spin_lock.hpp"

namespace purlin::stdlib::regex {

inline Dialect dialect_of(const vm::Runtime& runtime) {
    return runtime.has(vm::Feature::pcre2) ? Dialect::pcre2 : Dialect::pcre8;
}

/// Recently used patterns. What Erlang code holds as a compiled pattern is only its text and syntax, so a
/// damaged one is harmless. A pattern that is used often gets machine
/// code.
class PatternCache final : public vm::Service {
public:
    explicit PatternCache(vm::Runtime& runtime) : dialect_(dialect_of(runtime)) {}

    /// `work` is about how many bytes the caller will match.
    Pattern::Compiled get(std::string_view source, Syntax syntax, size_t work);

private:
    struct Entry {
        vm::Ref<Pattern> pattern;
        size_t work = 0;
    };
    struct Set {
        vm::SpinLock lock;
        std::array<Entry, 4> entries;  // the latest first
    };

    Dialect dialect_;
    std::array<Set, 512> sets_;
};

}  // namespace purlin::stdlib::regex
