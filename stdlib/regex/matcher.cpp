#include "stdlib/regex/matcher.hpp"

#include "vm/term/iodata.hpp"
#include "vm/term/list.hpp"
#include "vm/term/text.hpp"

namespace purlin::stdlib::regex {
using namespace vm;
namespace {

constexpr uint32_t default_limit = 10'000'000;
constexpr uint32_t brief_limit = 100'000;
constexpr uint32_t max_backtracking_kibibytes = 2 << 20;
constexpr uint32_t no_group = UINT32_MAX;

}  // namespace

Matcher::Matcher(Heap& heap, const Pattern& pattern, Binary subject, const Options& options)
    : heap_(heap),
      pattern_(pattern),
      subject_(subject),
      options_(options),
      data_(pcre2_match_data_create_from_pattern(pattern.code(), nullptr), pcre2_match_data_free),
      context_(pcre2_match_context_create(nullptr), pcre2_match_context_free),
      flags_(options.match_flags | (options.anchored ? PCRE2_ANCHORED : 0)) {
    if (!data_ || !context_) throw std::bad_alloc();
    bounds_ = pcre2_get_ovector_pointer(data_.get());
    if (options.match_limit || options.depth_limit)
        flags_ |= PCRE2_NO_JIT;  // machine code counts differently
    pcre2_set_depth_limit(context_.get(), options.depth_limit.value_or(default_limit));
    pcre2_set_heap_limit(context_.get(), max_backtracking_kibibytes);
}

bool Matcher::choose_groups() {
    Term groups = options_.groups;
    first_group_ = groups == "all_but_first"_atom ? 1 : 0;
    all_groups_ = groups == atom::all || first_group_ == 1;
    if (groups == "first"_atom) choices_.push_back({0, ""});
    if (all_groups_ || !choices_.empty() || groups == "none"_atom) return true;
    named_ = pattern_.named_groups();
    if (groups == "all_names"_atom) {
        for (const auto& group : named_)
            if (choices_.empty() || choices_.back().name != group.name)
                choices_.push_back({no_group, std::string(group.name)});
        return true;
    }
    for (; groups.is_cons(); groups = groups.tail()) {
        const Term group = groups.head();
        if (group.is_small() && group.small_value() >= 0 && group.small_value() <= INT32_MAX) {
            choices_.push_back({static_cast<uint32_t>(group.small_value()), ""});
            continue;
        }
        auto name = group.is_atom() ? std::string(atom_text(group)) : iodata_to_string(group);
        if (!name) return false;
        choices_.push_back({no_group, std::move(*name)});
    }
    return groups.is_nil();
}

int Matcher::match_at(size_t offset, uint32_t flags) {
    const auto attempt = [&](uint32_t extra) {
        return pcre2_match(pattern_.code(), subject_.data(), subject_.size(), offset, flags_ | flags | extra,
                           data_.get(), context_.get());
    };
    int outcome = attempt(0);
    if (outcome == PCRE2_ERROR_JIT_STACKLIMIT) outcome = attempt(PCRE2_NO_JIT);
    if (outcome > 0) set_groups_ = static_cast<uint32_t>(outcome);
    return outcome;
}

bool Matcher::is_set(uint32_t group) const {
    return group < set_groups_ && bounds_[size_t{2} * group] != PCRE2_UNSET;
}

Term Matcher::group_value(uint32_t group) const {
    const size_t begin = is_set(group) ? bounds_[size_t{2} * group] : 0;
    const size_t size = is_set(group) ? std::max(bounds_[size_t{2} * group + 1], begin) - begin : 0;
    if (options_.capture == Options::Capture::index)
        return heap_.make_tuple(is_set(group) ? Term::small(begin) : Term::small(-1), Term::small(size));
    if (options_.capture == Options::Capture::binary) return subject_.part(heap_, begin, size);
    const std::string_view text = subject_.text().substr(begin, size);
    return pattern_.is_utf8() ? make_unicode_string(heap_, text) : heap_.make_string(text);
}

Term Matcher::captures() const {
    ListBuilder values(heap_);
    for (uint32_t group = first_group_; all_groups_ && group < set_groups_; ++group)
        values.push_back(group_value(group));
    for (const Choice& choice : choices_) {
        uint32_t number = choice.number;
        for (const auto& group : named_)
            if (number == no_group && group.name == choice.name && is_set(group.number))
                number = group.number;
        values.push_back(group_value(number));
    }
    return values.finish();
}

size_t Matcher::after_character(size_t offset) const {
    if (pattern_.crlf_is_newline() && subject_.text().substr(offset).starts_with("\r\n")) return offset + 2;
    return offset +
           (pattern_.is_utf8() ? std::max(decode_utf8(subject_.bytes().subspan(offset)).size, 1U) : 1);
}

/// After an empty match it looks for a longer one at the same place, as OTP's re:loopexec/8 does.
int Matcher::match_all(Term& matches) {
    ListBuilder found(heap_);
    uint32_t flags = 0;
    for (size_t offset = options_.offset; offset <= subject_.size();) {
        int outcome = match_at(offset, flags);
        if (outcome == PCRE2_ERROR_NOMATCH) break;
        if (outcome < 0) return outcome;
        found.push_back(captures());
        flags = PCRE2_NO_UTF_CHECK;
        const size_t begin = bounds_[0];
        size_t end = bounds_[1];
        if (end <= begin) {
            outcome = match_at(offset, flags | PCRE2_NOTEMPTY_ATSTART | PCRE2_ANCHORED);
            if (outcome < 0 && outcome != PCRE2_ERROR_NOMATCH) return outcome;
            if (outcome > 0) found.push_back(captures());
            end = outcome > 0 && bounds_[1] > bounds_[0] ? begin + (bounds_[1] - bounds_[0])
                                                         : after_character(begin);
        }
        offset = std::max(end, offset + 1);
        if (offset < subject_.size() && (subject_.data()[offset] & 0xC0) == 0x80)
            flags = 0;  // \C may end mid-character
    }
    matches = found.finish();
    return matches.is_nil() ? PCRE2_ERROR_NOMATCH : 1;
}

std::expected<Term, int> Matcher::run(Effort effort) {
    pcre2_set_match_limit(context_.get(), std::min(options_.match_limit.value_or(default_limit),
                                                   effort == Effort::brief ? brief_limit : UINT32_MAX));
    Term matches = Term::nil();
    const int outcome = options_.global ? match_all(matches) : match_at(options_.offset, 0);
    if (outcome == PCRE2_ERROR_NOMATCH) return "nomatch"_atom;
    if (outcome < 0) return std::unexpected(outcome);
    if (!all_groups_ && choices_.empty()) return "match"_atom;
    return heap_.make_tuple("match"_atom, options_.global ? matches : captures());
}

}  // namespace purlin::stdlib::regex
