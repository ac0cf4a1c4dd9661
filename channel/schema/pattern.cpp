#include "channel/schema/pattern.hpp"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>
#include <re2/re2.h>

#include <algorithm>
#include <array>
#include <new>
#include <stdexcept>
#include <string>

namespace purlin::channel::schema {
namespace {

constexpr uint32_t max_backtracking_kibibytes = 64 << 10;
constexpr size_t bytes_per_step = 4;
constexpr uint64_t steps_to_compile_an_instruction = 50;

/// Counts PCRE2's work, from a callout before each item of the pattern.
struct Meter {
    static int count(pcre2_callout_block* block, void* data) {
        auto& self = *static_cast<Meter*>(data);
        const size_t position = block->current_position;
        const size_t advance = position > self.position ? position - self.position : 0;
        self.used += self.weight * (self.item_cost + advance / bytes_per_step);
        self.position = position;
        return self.used > self.allowance ? PCRE2_ERROR_CALLOUT : 0;
    }

    uint64_t allowance = 0;
    uint64_t item_cost = 0;
    uint64_t weight = 1;
    uint64_t used = 0;
    size_t position = 0;
};

}  // namespace

Pattern::Pattern(std::string_view source) : portable_(translate_pattern(source)) {
    int error = 0;
    size_t offset = 0;
    code_.reset(pcre2_compile(reinterpret_cast<PCRE2_SPTR>(portable_.text.data()), portable_.text.size(),
                              PCRE2_UTF | PCRE2_AUTO_CALLOUT, &error, &offset, nullptr),
                pcre2_code_free);
    if (code_) return;
    std::array<PCRE2_UCHAR, 256> words{};
    pcre2_get_error_message(error, words.data(), words.size());
    throw std::invalid_argument(reinterpret_cast<const char*>(words.data()));
}

size_t Pattern::compiled_bytes() const {
    size_t size = 0;
    pcre2_pattern_info(code_.get(), PCRE2_INFO_SIZE, &size);
    return size + portable_.text.size();
}

bool Pattern::matches(std::string_view text, Budget& budget) const {
    const uint64_t allowance = portable_.suits_re2 ? 2000 + 16 * text.size() : budget.left();
    if (const std::optional<bool> verdict = backtrack(text, allowance, budget)) return *verdict;
    if (!portable_.suits_re2) throw Budget::Spent{};

    // It is compiled each time, as this is rare, and a kept one would keep its cache of states too.
    budget.spend(portable_.width * (text.size() + 1));
    RE2::Options options;
    options.set_log_errors(false);
    const RE2 linear(portable_.text, options);
    if (!linear.ok()) throw Budget::Spent{};
    budget.spend(steps_to_compile_an_instruction * static_cast<uint64_t>(linear.ProgramSize()));
    return RE2::PartialMatch(text, linear);
}

std::optional<bool> Pattern::backtrack(std::string_view text, uint64_t allowance, Budget& budget) const {
    const std::unique_ptr<pcre2_match_data, void (*)(pcre2_match_data*)> data(
        pcre2_match_data_create(1, nullptr), pcre2_match_data_free);
    const std::unique_ptr<pcre2_match_context, void (*)(pcre2_match_context*)> context(
        pcre2_match_context_create(nullptr), pcre2_match_context_free);
    if (!data || !context) throw std::bad_alloc();
    // An item that fails has no callout after it, so each pays for the longest run that might.
    Meter meter{.allowance = std::min(allowance, budget.left()),
                .item_cost = 2 + std::min<uint64_t>(portable_.longest_run, text.size()) / 16,
                .weight = 1 + portable_.longest_class / 64};
    pcre2_set_callout(context.get(), Meter::count, &meter);
    pcre2_set_match_limit(context.get(), UINT32_MAX);
    pcre2_set_depth_limit(context.get(), UINT32_MAX);
    pcre2_set_heap_limit(context.get(), max_backtracking_kibibytes);
    const int outcome =
        pcre2_match(code_.get(), reinterpret_cast<PCRE2_SPTR>(text.empty() ? "" : text.data()), text.size(),
                    0, PCRE2_NO_UTF_CHECK, data.get(), context.get());
    budget.spend(10 + meter.used + text.size() / bytes_per_step);
    if (outcome < 0 && outcome != PCRE2_ERROR_NOMATCH) return std::nullopt;
    return outcome >= 0;
}

}  // namespace purlin::channel::schema
