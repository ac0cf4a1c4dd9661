#pragma once

#include <array>

#include "stdlib/regex/pattern.hpp"
#include "vm/runtime.hpp"
#include "vm/support/spin_lock.hpp"

namespace purlin::stdlib::regex {

/// Recently used patterns. What Erlang code holds as a compiled pattern is only its text and syntax, so it
/// can be stored or sent anywhere and a damaged one is harmless. A pattern that is used often gets machine
/// code.
class PatternCache final : public vm::Service {
public:
    explicit PatternCache(vm::Runtime& /*runtime*/) {}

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

    std::array<Set, 512> sets_;
};

}  // namespace purlin::stdlib::regex
