#pragma once

#include <memory>

#include "stdlib/regex/options.hpp"
#include "vm/term/bits.hpp"

namespace purlin::stdlib::regex {

/// One call of re:run/3 on a compiled pattern.
class Matcher {
public:
    enum class Effort : uint8_t { brief, full };

    Matcher(vm::Heap& heap, const Pattern& pattern, vm::Binary subject, const Options& options);

    /// False if the options name groups in a wrong way.
    bool choose_groups();

    /// The result for Erlang code, or else the PCRE2 error that stands in its way. A brief effort fails with
    /// PCRE2_ERROR_MATCHLIMIT long before it could hold up a scheduler.
    std::expected<vm::Term, int> run(Effort effort);

private:
    template <typename T>
    using Owned = std::unique_ptr<T, void (*)(T*)>;
    /// A group's number, or a name that stands for the first of its groups that matched.
    struct Choice {
        uint32_t number;
        std::string name;
    };

    int match_at(size_t offset, uint32_t flags);
    int match_all(vm::Term& matches);
    size_t after_character(size_t offset) const;
    bool is_set(uint32_t group) const;
    vm::Term group_value(uint32_t group) const;
    vm::Term captures() const;

    vm::Heap& heap_;
    const Pattern& pattern_;
    vm::Binary subject_;
    const Options& options_;
    Owned<pcre2_match_data> data_;
    Owned<pcre2_match_context> context_;
    const size_t* bounds_ = nullptr;
    uint32_t set_groups_ = 0;  // one more than the last that matched
    uint32_t flags_;
    uint32_t first_group_ = 0;
    bool all_groups_ = false;
    std::vector<Choice> choices_;
    std::vector<Pattern::NamedGroup> named_;
};

}  // namespace purlin::stdlib::regex
