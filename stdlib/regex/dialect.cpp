#include "stdlib/regex/dialect.hpp"

#include <algorithm>
#include <array>

namespace purlin::stdlib::regex {
namespace {

// OTP 28 has PCRE2 10.47.
constexpr bool has_open_quantifiers = PCRE2_MINOR >= 43;
constexpr bool places_errors_after = PCRE2_MINOR >= 47;
constexpr std::string_view digits = "0123456789";

/// Errors that PCRE 8 words differently or places earlier.
struct Rewording {
    int code;
    int shift;
    const char* message = nullptr;
};
constexpr Rewording rewordings[] = {
    {PCRE2_ERROR_QUANTIFIER_INVALID, 0, "nothing to repeat"},
    {PCRE2_ERROR_MISSING_CLOSING_PARENTHESIS, 0, "missing )"},
    {PCRE2_ERROR_UNMATCHED_CLOSING_PARENTHESIS, 0, "unmatched parentheses"},
    {PCRE2_ERROR_MISSING_COMMENT_CLOSING, 0, "missing ) after comment"},
    {PCRE2_ERROR_BAD_SUBPATTERN_REFERENCE, 1},
    {PCRE2_ERROR_DUPLICATE_SUBPATTERN_NAME, -1, "two named subpatterns have the same name"},
    {PCRE2_ERROR_INVALID_SUBPATTERN_NAME, 0, "group name must start with a non-digit"},
    {PCRE2_ERROR_MISSING_NAME_TERMINATOR, 0, "syntax error in subpattern name (missing terminator)"},
    {PCRE2_ERROR_UNKNOWN_UNICODE_PROPERTY, -1, "unknown property name after \\P or \\p"},
    {PCRE2_ERROR_CODE_POINT_TOO_BIG, 0, "character value in \\x{} or \\o{} is too large"},
    {PCRE2_ERROR_UNSUPPORTED_ESCAPE_SEQUENCE, -1, "PCRE does not support \\L, \\l, \\N{name}, \\U, or \\u"},
};

CompileError as_pcre8(CompileError error, int code) {
    if (code <= PCRE2_ERROR_UTF8_ERR1 && code >= PCRE2_ERROR_UTF8_ERR21)
        error.message = "invalid UTF-8 string";
    const auto* other = std::ranges::find(rewordings, code, &Rewording::code);
    if (other == std::end(rewordings)) return error;
    if (other->message) error.message = other->message;
    error.offset =
        static_cast<size_t>(std::max<ptrdiff_t>(static_cast<ptrdiff_t>(error.offset) + other->shift, 0));
    return error;
}

/// The end of the faulty part, of which an older PCRE2 gives the start.
size_t end_of_fault(std::string_view text, int code, size_t offset) {
    switch (code) {
        case PCRE2_ERROR_UNKNOWN_ESCAPE:
        case PCRE2_ERROR_CLASS_INVALID_RANGE:
        case PCRE2_ERROR_CLASS_RANGE_ORDER:
        case PCRE2_ERROR_UNMATCHED_CLOSING_PARENTHESIS:
        case PCRE2_ERROR_QUANTIFIER_INVALID:
        case PCRE2_ERROR_INVALID_SUBPATTERN_NAME:
        case PCRE2_ERROR_INVALID_AFTER_PARENS_QUERY: return offset + 1;
        case PCRE2_ERROR_BAD_SUBPATTERN_REFERENCE: return text.find_first_not_of(digits, offset);
        case PCRE2_ERROR_POSIX_CLASS_NOT_IN_CLASS:
        case PCRE2_ERROR_UNKNOWN_POSIX_CLASS: return text.find(']', offset) + 1;
        case PCRE2_ERROR_UNSUPPORTED_ESCAPE_SEQUENCE:
            return offset + (text.substr(0, offset).ends_with('N') ? 1 : 0);
        default: return offset;
    }
}

/// The length of the escape, quotation or single character that `text` starts with.
size_t token_length(std::string_view text) {
    if (text.starts_with("\\Q")) return std::min(text.find("\\E"), text.size());
    return text.starts_with('\\') ? 2 : 1;
}

size_t class_length(std::string_view text) {
    size_t end = text.starts_with("[^") ? 2 : 1;
    for (const size_t first = end; end < text.size() && (text[end] != ']' || end == first);) {
        const size_t name_end =
            text.substr(end).starts_with("[:") ? text.find(']', end) : std::string_view::npos;
        end = name_end != std::string_view::npos && text[name_end - 1] == ':'
                  ? name_end + 1
                  : end + token_length(text.substr(end));
    }
    return end + 1;
}

/// Turns each quantifier {,N} into {0,N}.
std::string fill_quantifiers(std::string_view rest) {
    std::string text;
    while (!rest.empty()) {
        const std::string_view token =
            rest.substr(0, rest.starts_with('[') ? class_length(rest) : token_length(rest));
        text += token;
        rest.remove_prefix(token.size());
        if (token != "{" || !rest.starts_with(',')) continue;
        const size_t end = rest.find_first_not_of(digits, 1);
        if (end > 1 && end < rest.size() && rest[end] == '}') text += '0';
    }
    return text;
}

}  // namespace

std::string translate(std::string_view source, Dialect dialect) {
    if (dialect == Dialect::pcre8) return std::string(source.substr(0, source.find('\0')));  // a C string
    return has_open_quantifiers ? std::string(source) : fill_quantifiers(source);
}

bool mend(std::string& text, int error, size_t offset) {
    if (error == PCRE2_ERROR_UNKNOWN_ESCAPE && offset > 0 && text[offset - 1] == '\\') {
        text.erase(offset - 1, 1);
        return true;
    }
    if (error != PCRE2_ERROR_CLASS_INVALID_RANGE || offset == 0 || text[offset] != '-') return false;
    text.insert(offset, 1, '\\');
    return true;
}

CompileError describe_error(std::string_view text, int code, size_t offset, Dialect dialect) {
    std::array<PCRE2_UCHAR, 256> message{};
    pcre2_get_error_message(code, message.data(), message.size());
    CompileError error{reinterpret_cast<const char*>(message.data()), offset};
    if (dialect == Dialect::pcre8) return as_pcre8(std::move(error), code);
    if (!places_errors_after) error.offset = std::min(end_of_fault(text, code, offset), text.size());
    if (code == PCRE2_ERROR_LOOKBEHIND_NOT_FIXED_LENGTH)
        error.message = "length of lookbehind assertion is not limited";
    return error;
}

}  // namespace purlin::stdlib::regex
