#include "channel/schema/pattern_syntax.hpp"

#include <algorithm>
#include <bit>
#include <cctype>
#include <charconv>
#include <optional>
#include <stdexcept>
#include <utility>

namespace purlin::channel::schema {
namespace {

constexpr size_t max_nesting = 100;
constexpr uint64_t max_width = uint64_t{1} << 30;
constexpr uint32_t max_count = 65'535;
constexpr uint32_t max_re2_count = 1000;
constexpr uint32_t last_code_point = 0x10FFFF;

constexpr std::string_view everything = R"(\x{0}-\x{10ffff})";
constexpr std::string_view spaces = R"(\x{9}-\x{d}\x{20}\x{a0}\x{1680}\x{2000}-\x{200a}\x{2028}\x{2029})"
                                    R"(\x{202f}\x{205f}\x{3000}\x{feff})";
constexpr std::string_view all_but_spaces =
    R"(\x{0}-\x{8}\x{e}-\x{1f}\x{21}-\x{9f}\x{a1}-\x{167f}\x{1681}-\x{1fff}\x{200b}-\x{2027})"
    R"(\x{202a}-\x{202e}\x{2030}-\x{205e}\x{2060}-\x{2fff}\x{3001}-\x{fefe}\x{ff00}-\x{10ffff})";

/// Unicode's general categories, as " LONG=SHORT". The libraries know only the short names.
constexpr std::string_view categories =
    " Letter=L Uppercase_Letter=Lu Lowercase_Letter=Ll Titlecase_Letter=Lt Modifier_Letter=Lm"
    " Other_Letter=Lo Cased_Letter=L& LC=L& Mark=M Combining_Mark=M Nonspacing_Mark=Mn Spacing_Mark=Mc"
    " Enclosing_Mark=Me Number=N Decimal_Number=Nd digit=Nd Letter_Number=Nl Other_Number=No Punctuation=P"
    " punct=P Connector_Punctuation=Pc Dash_Punctuation=Pd Open_Punctuation=Ps Close_Punctuation=Pe"
    " Initial_Punctuation=Pi Final_Punctuation=Pf Other_Punctuation=Po Symbol=S Math_Symbol=Sm"
    " Currency_Symbol=Sc Modifier_Symbol=Sk Other_Symbol=So Separator=Z Space_Separator=Zs"
    " Line_Separator=Zl Paragraph_Separator=Zp Other=C Control=Cc cntrl=Cc Format=Cf Surrogate=Cs"
    " Private_Use=Co Unassigned=Cn ";

bool is_surrogate(uint32_t point) { return point >= 0xD800 && point <= 0xDFFF; }

std::string spelled(uint32_t point) {
    if (point < 0x80 && std::isalnum(static_cast<int>(point)) != 0) return {static_cast<char>(point)};
    std::string digits(8, '\0');
    const char* end = std::to_chars(digits.data(), digits.data() + digits.size(), point, 16).ptr;
    return "\\x{" + digits.substr(0, static_cast<size_t>(end - digits.data())) + '}';
}

/// As part of a class. No text holds a surrogate, and PCRE2 will not hear of one.
std::string range(uint32_t first, uint32_t last) {
    if (is_surrogate(first)) first = 0xE000;
    if (is_surrogate(last)) last = 0xD7FF;
    if (first > last) return "";
    return first == last ? spelled(first) : spelled(first) + '-' + spelled(last);
}

std::string make_class(const std::string& parts, bool negated) {
    if (parts.empty()) return make_class(std::string(everything), !negated);
    return (negated ? "[^" : "[") + parts + ']';
}

class Translator {
public:
    explicit Translator(std::string_view source) : rest_(source) {}

    PortablePattern run() {
        Piece whole = alternatives(0);
        if (!rest_.empty()) refuse("a ) closes nothing");
        result_.text = std::move(whole.text);
        result_.width = whole.width;
        return std::move(result_);
    }

private:
    struct Piece {
        std::string text;
        uint64_t width = 1;
    };
    /// One character, or else a set of them as part of a class.
    struct Characters {
        uint32_t point = 0;
        std::string set;

        std::string in_class() const { return set.empty() ? range(point, point) : set; }
    };
    struct Repeat {
        std::string text;
        uint32_t copies = 1;
    };

    [[noreturn]] static void refuse(const char* why) { throw std::invalid_argument(why); }

    bool take(std::string_view word) {
        const bool found = rest_.starts_with(word);
        if (found) rest_.remove_prefix(word.size());
        return found;
    }

    std::string_view take_until(std::string_view end) {
        const size_t size = rest_.find(end);
        if (size == std::string_view::npos) refuse("a name is not closed");
        const std::string_view taken = rest_.substr(0, size);
        rest_.remove_prefix(size + end.size());
        return taken;
    }

    /// The source came from a JSON string, so it is well-formed UTF-8.
    uint32_t take_point() {
        if (rest_.empty()) refuse("it ends too soon");
        const auto lead = static_cast<uint8_t>(rest_[0]);
        const auto ones = static_cast<size_t>(std::countl_one(lead));
        const std::string_view bytes = rest_.substr(0, std::max<size_t>(ones, 1));
        uint32_t point = lead & (0x7FU >> ones);
        for (const char byte : bytes.substr(1)) point = point << 6 | (static_cast<uint8_t>(byte) & 0x3FU);
        rest_.remove_prefix(bytes.size());
        return point;
    }

    std::optional<uint32_t> take_number(int base, size_t most_digits = std::string_view::npos) {
        const std::string_view digits = rest_.substr(0, most_digits);
        uint32_t number = UINT32_MAX;
        const char* end = std::from_chars(digits.data(), digits.data() + digits.size(), number, base).ptr;
        rest_.remove_prefix(static_cast<size_t>(end - digits.data()));
        return end == digits.data() ? std::nullopt : std::optional(number);
    }

    uint32_t take_hex(size_t digits) {
        const size_t before = rest_.size();
        const std::optional<uint32_t> number = take_number(16, digits);
        if (!number || before - rest_.size() != digits) refuse("an escape lacks its hexadecimal digits");
        return *number;
    }

    Piece alternatives(size_t depth) {
        if (depth > max_nesting) refuse("its groups nest too deep");
        Piece all;
        while (!rest_.empty() && rest_[0] != ')') {
            const Piece piece = take("|") ? Piece{.text = "|"} : repeated(atom(depth));
            all.text += piece.text;
            all.width = std::min(all.width + piece.width, max_width);
        }
        return all;
    }

    Piece repeated(Piece piece) {
        for (bool first = true; const std::optional<Repeat> repeat = take_repeat(); first = false) {
            if (!first) piece.text = "(?:" + piece.text + ')';
            piece.text += repeat->text + (take("?") ? "?" : "");
            piece.width = std::min(piece.width * repeat->copies, max_width);
        }
        return piece;
    }

    std::optional<Repeat> take_repeat() {
        for (const char* sign : {"*", "+", "?"})
            if (take(sign)) return Repeat{.text = sign};
        const std::string_view start = rest_;
        const std::optional<uint32_t> least = take("{") ? take_number(10) : std::nullopt;
        const std::optional<uint32_t> most = least && take(",") ? take_number(10) : least;
        if (!least || !take("}")) {
            rest_ = start;
            return std::nullopt;
        }
        const uint32_t copies = most.value_or(*least);
        if (copies < *least) refuse("a repeat's counts are out of order");
        if (copies > max_count) refuse("a repeat's count is above 65535");
        if (copies > max_re2_count) result_.suits_re2 = false;
        result_.longest_run = std::max<uint64_t>(result_.longest_run, *least);
        return Repeat{.text = '{' + std::to_string(*least) + ',' + (most ? std::to_string(*most) : "") + '}',
                      .copies = std::max(copies, 1U)};
    }

    Piece atom(size_t depth) {
        if (take_repeat()) refuse("there is nothing to repeat");
        if (take("(")) return group(depth);
        if (take("[")) return {.text = character_class()};
        if (take("^")) return {.text = "\\A"};
        if (take("$")) return {.text = "\\z"};
        if (take(".")) return {.text = R"([^\n\r\x{2028}\x{2029}])"};
        if (take("\\b")) return {.text = "\\b"};
        if (take("\\B")) {
            result_.suits_re2 = false;  // it would find one within a character
            return {.text = "\\B"};
        }
        const Characters one = characters();
        if (one.set.empty() && !is_surrogate(one.point)) return {.text = spelled(one.point)};
        return {.text = make_class(one.in_class(), false)};
    }

    Piece group(size_t depth) {
        std::string opening = "(?:";
        const std::initializer_list<const char*> assertions = {"?=", "?!", "?<=", "?<!"};
        const auto* assertion =
            std::ranges::find_if(assertions, [&](const char* sign) { return take(sign); });
        if (assertion != assertions.end()) {
            opening = std::string("(") + *assertion;
            result_.suits_re2 = false;
        } else if (take("?<")) {
            take_until(">");
        } else if (take("?") && !take(":")) {
            refuse("ECMAScript has no such group");
        }
        const Piece inner = alternatives(depth + 1);
        if (!take(")")) refuse("a ( is not closed");
        return {.text = opening + inner.text + ')', .width = inner.width};
    }

    std::string character_class() {
        const bool negated = take("^");
        std::string parts;
        while (!take("]")) {
            const Characters first = class_characters();
            if (rest_.starts_with("-]") || !take("-")) {
                parts += first.in_class();
                continue;
            }
            const Characters last = class_characters();
            if (!first.set.empty() || !last.set.empty())
                parts += first.in_class() + spelled('-') + last.in_class();
            else if (first.point <= last.point)
                parts += range(first.point, last.point);
            else
                refuse("a range is out of order");
        }
        result_.longest_class = std::max<uint64_t>(result_.longest_class, parts.size());
        return make_class(parts, negated);
    }

    Characters class_characters() {
        if (rest_.empty()) refuse("a [ is not closed");
        if (take("\\b")) return {.point = '\b'};
        // POSIX's classes are no part of ECMAScript, but released schemas may use them.
        for (const char* name : {"alnum", "alpha", "blank", "cntrl", "digit", "graph", "lower", "print",
                                 "punct", "space", "upper", "xdigit"})
            if (const std::string set = std::string("[:") + name + ":]"; take(set)) return {.set = set};
        return characters();
    }

    Characters characters() {
        if (!take("\\")) return {.point = take_point()};
        switch (const uint32_t letter = take_point()) {
            case 'd': return {.set = "0-9"};
            case 'D': return {.set = R"(\x{0}-\x{2f}\x{3a}-\x{10ffff})"};
            case 'w': return {.set = R"(0-9A-Z\x{5f}a-z)"};
            case 'W': return {.set = R"(\x{0}-\x{2f}\x{3a}-\x{40}\x{5b}-\x{5e}\x{60}\x{7b}-\x{10ffff})"};
            case 's': return {.set = std::string(spaces)};
            case 'S': return {.set = std::string(all_but_spaces)};
            case 'p': return {.set = "\\p{" + property() + '}'};
            case 'P': return {.set = "\\P{" + property() + '}'};
            case 'f': return {.point = '\f'};
            case 'n': return {.point = '\n'};
            case 'r': return {.point = '\r'};
            case 't': return {.point = '\t'};
            case 'v': return {.point = '\v'};
            case '0': return {.point = 0};
            case 'c': return {.point = take_point() % 32};
            case 'x': return {.point = take_hex(2)};
            case 'u': return {.point = unicode_escape()};
            default:
                if ((letter >= '1' && letter <= '9') || (letter == 'k' && rest_.starts_with('<')))
                    refuse("back-references are not supported");
                return {.point = letter};
        }
    }

    uint32_t unicode_escape() {
        if (take("{")) {
            const uint32_t point = take_number(16).value_or(UINT32_MAX);
            if (point > last_code_point || !take("}")) refuse("there is no such code point");
            return point;
        }
        const uint32_t high = take_hex(4);
        const std::string_view after = rest_;
        if (high >> 10 == 0xD800 >> 10 && take("\\u"))
            if (const uint32_t low = take_number(16, 4).value_or(0); low >> 10 == 0xDC00 >> 10)
                return 0x10000 + ((high & 0x3FF) << 10) + (low & 0x3FF);
        rest_ = after;
        return high;
    }

    std::string property() {
        if (!take("{")) refuse("\\p needs a property in braces");
        if (!take("General_Category=")) take("gc=");
        std::string name(take_until("}"));
        if (const size_t at = categories.find(' ' + name + '='); at != std::string_view::npos) {
            const std::string_view from_short_name = categories.substr(at + name.size() + 2);
            name = from_short_name.substr(0, from_short_name.find(' '));
        }
        // RE2 lacks scripts by this syntax, binary properties, and the categories with unassigned characters.
        if (name.size() > 2 || name == "L&" || name == "C" || name == "Cn") result_.suits_re2 = false;
        return name;
    }

    std::string_view rest_;
    PortablePattern result_;
};

}  // namespace

PortablePattern translate_pattern(std::string_view source) { return Translator(source).run(); }

}  // namespace purlin::channel::schema
