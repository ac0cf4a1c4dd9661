#include "stdlib/regex/pattern_cache.hpp"

#include <algorithm>

namespace purlin::stdlib::regex {

Pattern::Compiled PatternCache::get(std::string_view source, Syntax syntax, size_t work) {
    constexpr size_t work_per_call = 64, work_worth_machine_code = 8192;
    Set& set = sets_[(std::hash<std::string_view>()(source) + syntax.flags) % sets_.size()];
    const auto bring_to_front = [&]() -> Entry& {  // the entry, or else the one to evict
        const auto found = std::find_if(set.entries.begin(), set.entries.end() - 1, [&](const Entry& entry) {
            return entry.pattern && entry.pattern->is(source, syntax);
        });
        std::rotate(set.entries.begin(), found, found + 1);
        return set.entries.front();
    };

    Entry entry;
    work += work_per_call;
    {
        const vm::SpinGuard guard(set.lock);
        if (Entry& front = bring_to_front(); front.pattern && front.pattern->is(source, syntax)) {
            const size_t before = std::exchange(front.work, front.work + work);
            if (before >= work_worth_machine_code || front.work < work_worth_machine_code)
                return front.pattern;
            entry = {front.pattern, before};
        }
    }
    if (!entry.pattern) {
        auto compiled = Pattern::compile(source, syntax, dialect_);
        if (!compiled) return compiled;
        entry.pattern = std::move(*compiled);
    }
    entry.work += work;
    if (entry.work >= work_worth_machine_code) entry.pattern = entry.pattern->with_machine_code();
    vm::Ref<Pattern> pattern = entry.pattern;
    const vm::SpinGuard guard(set.lock);
    std::swap(bring_to_front(), entry);
    return pattern;
}

}  // namespace purlin::stdlib::regex
