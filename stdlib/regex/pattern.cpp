#include "stdlib/regex/pattern.hpp"

#include <memory>

#include "stdlib/regex/dialect.hpp"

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

    /// With PCRE 8, OTP classes bytes by ISO 8859-1, whatever the locale.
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

/// In UTF mode PCRE2 leaves the Latin-1 letters out of the bytes that \w can start with, so a search would
/// pass over them. Neither library lets \w+ or \w{N} start with one.
void admit_latin1_words(pcre2_code* code, std::string_view source) {
    if (!source.contains("\\w") || source.contains("\\w+") || source.contains("\\w{")) return;
    uint8_t* first_bytes = nullptr;
    pcre2_pattern_info(code, PCRE2_INFO_FIRSTBITMAP, static_cast<void*>(&first_bytes));
    if (!first_bytes) return;
    for (const unsigned lead : {0xC2U, 0xC3U}) first_bytes[lead / 8] |= static_cast<uint8_t>(1U << lead % 8);
}

}  // namespace

Pattern::Compiled Pattern::compile(std::string_view source, Syntax syntax, Dialect dialect) {
    const std::unique_ptr<pcre2_compile_context, void (*)(pcre2_compile_context*)> context(
        pcre2_compile_context_create(nullptr), pcre2_compile_context_free);
    if (!context) throw std::bad_alloc();
    if (dialect == Dialect::pcre8)
        pcre2_set_character_tables(context.get(), reinterpret_cast<const uint8_t*>(&latin1_tables));
    pcre2_set_newline(context.get(), syntax.newline);
    pcre2_set_bsr(context.get(), syntax.backslash_r);

    std::string text = translate(source, dialect);
    int error = 0;
    size_t offset = 0;
    for (size_t attempt = 0; attempt <= source.size(); ++attempt) {
        pcre2_code* code = pcre2_compile(reinterpret_cast<PCRE2_SPTR>(text.data()), text.size(), syntax.flags,
                                         &error, &offset, context.get());
        if (code && dialect == Dialect::pcre8) admit_latin1_words(code, source);
        if (code) return vm::Ref<Pattern>::adopt(new Pattern(code, source, syntax));
        if (dialect == Dialect::pcre2 || !mend(text, error, offset)) break;
    }
    return std::unexpected(describe_error(text, error, offset, dialect));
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
