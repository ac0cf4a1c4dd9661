#include "stdlib/regex/pattern.hpp"

#include <algorithm>
#include <array>
#include <memory>

namespace purlin::stdlib::regex {
namespace {

/// PCRE2's character tables, laid out as pcre2_maketables does.
struct CharacterTables {
    enum Class : uint8_t {
        space,
        xdigit,
        digit,
        upper,
        lower,
        word,
        graph,
        print,
        punct,
        cntrl,
        class_count
    };
    enum Type : uint8_t { is_space = 1, is_letter = 2, is_lower = 4, is_digit = 8, is_word = 16 };

    /// OTP classes bytes by ISO 8859-1, whatever the locale.
    constexpr CharacterTables() {
        for (unsigned c = 0; c < 256; ++c) {
            const auto within = [c](unsigned low, unsigned high) { return c >= low && c <= high; };
            const bool capital = within('A', 'Z') || (within(0xC0, 0xDE) && c != 0xD7);
            const bool has_capital = within('a', 'z') || (within(0xE0, 0xFE) && c != 0xF7);
            const bool small = has_capital || c == 0xAA || c == 0xB5 || c == 0xBA || c == 0xDF || c == 0xFF;
            const bool number = within('0', '9');
            const bool blank = c == ' ' || within('\t', '\r');
            const bool control = c < ' ' || within(0x7F, 0x9F);
            const bool alphanumeric = capital || small || number;
            const bool in_word = alphanumeric || c == '_';
            lower_case[c] = static_cast<uint8_t>(capital ? c + 32 : c);
            other_case[c] = static_cast<uint8_t>(capital || has_capital ? c ^ 32 : c);
            const bool member[class_count] = {blank,
                                              number || within('a', 'f') || within('A', 'F'),
                                              number,
                                              capital,
                                              small,
                                              in_word,
                                              !control && c != ' ',
                                              !control,
                                              !control && c != ' ' && !alphanumeric,
                                              control};
            for (unsigned which = 0; which < class_count; ++which)
                if (member[which]) classes[which][c / 8] |= static_cast<uint8_t>(1U << c % 8);
            types[c] = static_cast<uint8_t>((blank ? is_space : 0) | (capital || small ? is_letter : 0) |
                                            (small ? is_lower : 0) | (number ? is_digit : 0) |
                                            (in_word ? is_word : 0));
        }
    }

    uint8_t lower_case[256]{};
    uint8_t other_case[256]{};
    uint8_t classes[class_count][32]{};
    uint8_t types[256]{};
};
constexpr CharacterTables latin1_tables;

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

CompileError describe_error(int code, size_t offset) {
    if (code <= PCRE2_ERROR_UTF8_ERR1 && code >= PCRE2_ERROR_UTF8_ERR21)
        return {"invalid UTF-8 string", offset};
    std::array<PCRE2_UCHAR, 256> text{};
    pcre2_get_error_message(code, text.data(), text.size());
    CompileError error{reinterpret_cast<const char*>(text.data()), offset};
    if (const auto* other = std::ranges::find(rewordings, code, &Rewording::code);
        other != std::end(rewordings)) {
        if (other->message) error.message = other->message;
        error.offset =
            static_cast<size_t>(std::max<ptrdiff_t>(static_cast<ptrdiff_t>(offset) + other->shift, 0));
    }
    return error;
}

/// PCRE 8 takes an unknown escape for its letter, and the hyphen of `[\w-.]` for itself, where PCRE2 sees an
/// error. This rewrites the one at `offset`; false if the error is another.
bool mend(std::string& text, int error, size_t offset) {
    if (error == PCRE2_ERROR_UNKNOWN_ESCAPE && offset > 0 && text[offset - 1] == '\\') {
        text.erase(offset - 1, 1);
        return true;
    }
    if (error != PCRE2_ERROR_CLASS_INVALID_RANGE || offset == 0 || text[offset] != '-') return false;
    text.insert(offset, 1, '\\');
    return true;
}

}  // namespace

Pattern::Compiled Pattern::compile(std::string_view source, Syntax syntax) {
    const std::unique_ptr<pcre2_compile_context, void (*)(pcre2_compile_context*)> context(
        pcre2_compile_context_create(nullptr), pcre2_compile_context_free);
    if (!context) throw std::bad_alloc();
    pcre2_set_character_tables(context.get(), reinterpret_cast<const uint8_t*>(&latin1_tables));
    pcre2_set_newline(context.get(), syntax.newline);
    pcre2_set_bsr(context.get(), syntax.backslash_r);

    std::string text(source.substr(0, source.find('\0')));  // OTP reads a pattern as a C string
    int error = 0;
    size_t offset = 0;
    for (size_t attempt = 0; attempt <= source.size(); ++attempt) {
        pcre2_code* code = pcre2_compile(reinterpret_cast<PCRE2_SPTR>(text.data()), text.size(), syntax.flags,
                                         &error, &offset, context.get());
        if (code) return vm::Ref<Pattern>::adopt(new Pattern(code, source, syntax));
        if (!mend(text, error, offset)) break;
    }
    return std::unexpected(describe_error(error, offset));
}

vm::Ref<Pattern> Pattern::with_machine_code() const {
    pcre2_code* copy = pcre2_code_copy(code_);
    if (!copy) throw std::bad_alloc();
    pcre2_jit_compile(copy, PCRE2_JIT_COMPLETE);
    return vm::Ref<Pattern>::adopt(new Pattern(copy, source_, syntax_));
}

uint32_t Pattern::property(uint32_t which) const {
    uint32_t value = 0;
    pcre2_pattern_info(code_, which, &value);
    return value;
}

bool Pattern::crlf_is_newline() const {
    const uint32_t newline = property(PCRE2_INFO_NEWLINE);
    return newline == PCRE2_NEWLINE_CRLF || newline == PCRE2_NEWLINE_ANY || newline == PCRE2_NEWLINE_ANYCRLF;
}

std::vector<Pattern::NamedGroup> Pattern::named_groups() const {
    PCRE2_SPTR entry = nullptr;
    pcre2_pattern_info(code_, PCRE2_INFO_NAMETABLE, static_cast<void*>(&entry));
    std::vector<NamedGroup> groups(property(PCRE2_INFO_NAMECOUNT));
    for (NamedGroup& group : groups) {
        group = {reinterpret_cast<const char*>(entry + 2), uint32_t{entry[0]} << 8 | entry[1]};
        entry += property(PCRE2_INFO_NAMEENTRYSIZE);
    }
    return groups;
}

}  // namespace purlin::stdlib::regex
