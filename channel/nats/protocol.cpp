#include "channel/nats/protocol.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <utility>

#include "channel/schema/json.hpp"

namespace purlin::channel::nats {
namespace {

using Kind = Command::Kind;

constexpr std::string_view crlf = "\r\n";
constexpr std::string_view parser_error = "Parser Error";

bool is_blank(char byte) { return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n'; }

/// The words of a control line: its operation, and then the arguments.
struct Words {
    explicit Words(std::string_view line) {
        for (size_t at = 0; at != line.size() && count != word.size();) {
            const size_t start = at;
            while (at != line.size() && !is_blank(line[at])) ++at;
            word[count++] = line.substr(start, at - start);
            while (at != line.size() && is_blank(line[at])) ++at;
        }
    }

    bool operation_is(std::string_view capitals) const {
        return std::ranges::equal(word[0], capitals, {}, [](char byte) { return byte & ~0x20; });
    }

    std::array<std::string_view, 6> word;  // one more than any command has
    size_t count = 0;
};

Command malformed(std::string_view why) { return {.kind = Kind::malformed, .body = why}; }

/// One that is too large gives the largest.
std::optional<uint64_t> to_count(std::string_view digits) {
    uint64_t count = UINT64_MAX;
    const char* end = digits.data() + digits.size();
    return std::from_chars(digits.data(), end, count).ptr == end ? std::optional(count) : std::nullopt;
}

Command parse_publish(const Words& words, bool has_headers, std::string_view bytes, size_t line_size) {
    const size_t without_reply = has_headers ? 4 : 3;
    if (words.count != without_reply && words.count != without_reply + 1) return malformed(parser_error);
    const std::optional<uint64_t> total = to_count(words.word[words.count - 1]);
    const std::optional<uint64_t> headers = has_headers ? to_count(words.word[words.count - 2]) : 0;
    if (!total || !headers || *headers > *total) return malformed(parser_error);
    if (*total > max_payload) return malformed("Maximum Payload Violation");

    const size_t size = line_size + *total + crlf.size();
    if (bytes.size() < size) return {.size = size};
    if (bytes.substr(line_size + *total, crlf.size()) != crlf) return malformed(parser_error);
    return {.kind = Kind::publish,
            .size = size,
            .subject = words.word[1],
            .reply = words.count == without_reply ? "" : words.word[2],
            .headers = bytes.substr(line_size, *headers),
            .body = bytes.substr(line_size + *headers, *total - *headers)};
}

Command parse_subscribe(const Words& words, size_t size) {
    if (words.count != 3 && words.count != 4) return malformed(parser_error);
    return {.kind = Kind::subscribe,
            .size = size,
            .subject = words.word[1],
            .queue = words.count == 4 ? words.word[2] : "",
            .sid = words.word[words.count - 1]};
}

Command parse_unsubscribe(const Words& words, size_t size) {
    if (words.count != 2 && words.count != 3) return malformed(parser_error);
    // As NATS does, it takes a limit that is no count for none.
    const uint64_t limit = words.count == 3 ? to_count(words.word[2]).value_or(0) : 0;
    return {.kind = Kind::unsubscribe, .size = size, .sid = words.word[1], .limit = limit};
}

size_t digits_of(size_t number) {
    size_t digits = 1;
    for (; number >= 10; number /= 10) ++digits;
    return digits;
}

bool fits_in_line(std::string_view field) {
    return field.size() <= max_control_line && std::ranges::none_of(field, is_blank);
}

}  // namespace

Command parse_command(std::string_view bytes) {
    constexpr size_t longest_line = max_control_line + crlf.size();
    const size_t newline = bytes.substr(0, longest_line).find('\n');
    if (newline == std::string_view::npos && bytes.size() < longest_line) return {.size = bytes.size() + 1};
    if (newline == std::string_view::npos) return malformed("Maximum Control Line Exceeded");

    const size_t size = newline + 1;
    const std::string_view line = bytes.substr(0, newline);
    const Words words(line);
    if (words.operation_is("PUB")) return parse_publish(words, false, bytes, size);
    if (words.operation_is("HPUB")) return parse_publish(words, true, bytes, size);
    if (words.operation_is("SUB")) return parse_subscribe(words, size);
    if (words.operation_is("UNSUB")) return parse_unsubscribe(words, size);
    if (words.operation_is("PING")) return {.kind = Kind::ping, .size = size};
    if (words.operation_is("PONG")) return {.kind = Kind::pong, .size = size};
    // Some clients put no space before the brace.
    const std::string_view before_json = line.substr(0, line.find('{'));
    if (Words(before_json).operation_is("CONNECT"))
        return {.kind = Kind::connect, .size = size, .body = line.substr(before_json.size())};
    return malformed("Unknown Protocol Operation");
}

std::optional<ConnectOptions> parse_connect_options(std::string_view json) try {
    using schema::Json;
    const schema::Document document(json);
    ConnectOptions options;
    bool well_typed = document.root().is(Json::Kind::object);
    const auto find = [&](std::string_view name, Json::Kind kind) {
        const Json* value = document.root().find(name);
        if (value && !value->is(kind) && !value->is(Json::Kind::null)) well_typed = false;
        return value && value->is(kind) ? value : nullptr;
    };
    for (const auto& [name, flag] : {std::pair{"verbose", &options.verbose},
                                     {"echo", &options.echo},
                                     {"headers", &options.headers},
                                     {"no_responders", &options.no_responders}})
        if (const Json* value = find(name, Json::Kind::boolean)) *flag = value->is_true();
    if (const Json* token = find("auth_token", Json::Kind::string)) options.token = token->text();
    return well_typed ? std::optional(options) : std::nullopt;
} catch (const schema::Document::Malformed&) {
    return std::nullopt;
}

SubjectKind classify_subject(std::string_view subject) {
    SubjectKind kind = SubjectKind::literal;
    for (size_t start = 0, words = 1; start <= subject.size(); ++words) {
        const std::string_view word = subject.substr(start, subject.find('.', start) - start);
        start += word.size() + 1;
        if (words > max_subject_words || word.empty() || (word == ">" && start <= subject.size()))
            return SubjectKind::invalid;
        if (word == "*" || word == ">") kind = SubjectKind::pattern;
    }
    return kind;
}

bool Delivery::is_writable() const {
    return !subject.empty() && fits_in_line(subject) && fits_in_line(reply);
}

size_t Delivery::frame_size() const {
    const size_t total = headers.size() + payload.size();
    size_t size = std::string_view("MSG   ").size() + subject.size() + sid.size() + digits_of(total);
    if (!reply.empty()) size += reply.size() + 1;
    if (!headers.empty()) size += 1 + digits_of(headers.size()) + 1;
    return size + crlf.size() + total + crlf.size();
}

char* Delivery::write_frame(char* out) const {
    const auto put = [&](std::string_view text) { out = std::ranges::copy(text, out).out; };
    const auto put_word = [&](std::string_view word) {
        *out++ = ' ';
        put(word);
    };
    const auto put_count = [&](size_t count) {
        *out++ = ' ';
        out = std::to_chars(out, out + digits_of(count), count).ptr;
    };
    put(headers.empty() ? "MSG" : "HMSG");
    put_word(subject);
    put_word(sid);
    if (!reply.empty()) put_word(reply);
    if (!headers.empty()) put_count(headers.size());
    put_count(headers.size() + payload.size());
    put(crlf);
    put(headers);
    put(payload);
    put(crlf);
    return out;
}

}  // namespace purlin::channel::nats
