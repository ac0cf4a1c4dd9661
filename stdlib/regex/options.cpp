#include "stdlib/regex/options.hpp"

#include "vm/term/tuple.hpp"

namespace purlin::stdlib::regex {
using namespace vm;
namespace {

struct Named {
    std::string_view name;
    uint32_t value;
};
constexpr Named compile_flags[] = {{"unicode", PCRE2_UTF},
                                   {"caseless", PCRE2_CASELESS},
                                   {"dollar_endonly", PCRE2_DOLLAR_ENDONLY},
                                   {"dotall", PCRE2_DOTALL},
                                   {"extended", PCRE2_EXTENDED},
                                   {"firstline", PCRE2_FIRSTLINE},
                                   {"multiline", PCRE2_MULTILINE},
                                   {"no_auto_capture", PCRE2_NO_AUTO_CAPTURE},
                                   {"dupnames", PCRE2_DUPNAMES},
                                   {"ungreedy", PCRE2_UNGREEDY},
                                   {"no_start_optimize", PCRE2_NO_START_OPTIMIZE},
                                   {"ucp", PCRE2_UCP},
                                   {"never_utf", PCRE2_NEVER_UTF}};
constexpr Named match_flags[] = {{"notbol", PCRE2_NOTBOL},
                                 {"noteol", PCRE2_NOTEOL},
                                 {"notempty", PCRE2_NOTEMPTY},
                                 {"notempty_atstart", PCRE2_NOTEMPTY_ATSTART}};
constexpr Named newlines[] = {{"cr", PCRE2_NEWLINE_CR},     {"lf", PCRE2_NEWLINE_LF},
                              {"crlf", PCRE2_NEWLINE_CRLF}, {"nul", PCRE2_NEWLINE_NUL},
                              {"any", PCRE2_NEWLINE_ANY},   {"anycrlf", PCRE2_NEWLINE_ANYCRLF}};
constexpr Named backslash_rs[] = {{"bsr_anycrlf", PCRE2_BSR_ANYCRLF}, {"bsr_unicode", PCRE2_BSR_UNICODE}};

/// 0 for an unknown name.
uint32_t look_up(std::span<const Named> table, Term name) {
    for (const Named& entry : table)
        if (name.is_atom() && entry.name == atom_text(name)) return entry.value;
    return 0;
}

bool set_run_flag(Options& options, Term name) {
    options.has_run_option = true;
    if (name == "global"_atom) return options.global = true;
    if (name == "report_errors"_atom) return options.report_errors = true;
    options.match_flags |= look_up(match_flags, name);
    return look_up(match_flags, name) != 0;
}

bool set_flag(Options& options, Term name) {
    if (name == "export"_atom) return options.exports = true;
    if (name == "anchored"_atom) return options.anchored = true;
    if (const uint32_t flag = look_up(compile_flags, name))
        options.compile_flags |= flag;
    else if (const uint32_t choice = look_up(backslash_rs, name))
        options.backslash_r = static_cast<uint16_t>(choice);
    else
        return set_run_flag(options, name);
    return true;
}

bool set_capture(Options& options, Term groups, Term type) {
    options.has_run_option = true;
    options.groups = groups;
    options.capture = Options::Capture::index;
    if (type == "list"_atom) options.capture = Options::Capture::list;
    if (type == "binary"_atom) options.capture = Options::Capture::binary;
    return options.capture != Options::Capture::index || type == "index"_atom;
}

bool set_pair(Options& options, Term name, Term value) {
    if (name == "newline"_atom)
        return (options.newline = static_cast<uint16_t>(look_up(newlines, value))) != 0;
    if (name == "capture"_atom) return set_capture(options, value, "index"_atom);
    if (!value.is_small() || value.small_value() < 0 || value.small_value() > INT32_MAX) return false;
    const auto number = static_cast<uint32_t>(value.small_value());
    options.has_run_option = true;
    if (name == "offset"_atom)
        options.offset = number;
    else if (name == "match_limit"_atom)
        options.match_limit = number;
    else if (name == "match_limit_recursion"_atom)
        options.depth_limit = number;
    else
        return false;
    return true;
}

bool set(Options& options, Term option) {
    if (option.is_tuple(2)) return set_pair(options, Tuple(option)[0], Tuple(option)[1]);
    if (is_tagged_tuple(option, "capture"_atom, 3))
        return set_capture(options, Tuple(option)[1], Tuple(option)[2]);
    return set_flag(options, option);
}

}  // namespace

std::optional<Options> Options::parse(Term list, Dialect dialect) {
    Options options;
    for (; list.is_cons(); list = list.tail())
        if (!set(options, list.head())) return std::nullopt;
    if (dialect == Dialect::pcre8 && (options.exports || options.newline == PCRE2_NEWLINE_NUL))
        return std::nullopt;
    return list.is_nil() ? std::optional(options) : std::nullopt;
}

Syntax Options::applied_to(Syntax syntax) const {
    return {syntax.flags, newline != 0 ? newline : syntax.newline,
            backslash_r != 0 ? backslash_r : syntax.backslash_r};
}

}  // namespace purlin::stdlib::regex
