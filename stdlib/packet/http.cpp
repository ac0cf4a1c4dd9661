#include <algorithm>
#include <string>

#include "stdlib/packet/packet.hpp"
#include "vm/term/atom.hpp"

namespace purlin::stdlib {
using namespace vm;
namespace {

/// Headers that are reported as atoms, and numbered from 1 in this order.
constexpr std::string_view known_headers[] = {"Cache-Control",
                                              "Connection",
                                              "Date",
                                              "Pragma",
                                              "Transfer-Encoding",
                                              "Upgrade",
                                              "Via",
                                              "Accept",
                                              "Accept-Charset",
                                              "Accept-Encoding",
                                              "Accept-Language",
                                              "Authorization",
                                              "From",
                                              "Host",
                                              "If-Modified-Since",
                                              "If-Match",
                                              "If-None-Match",
                                              "If-Range",
                                              "If-Unmodified-Since",
                                              "Max-Forwards",
                                              "Proxy-Authorization",
                                              "Range",
                                              "Referer",
                                              "User-Agent",
                                              "Age",
                                              "Location",
                                              "Proxy-Authenticate",
                                              "Public",
                                              "Retry-After",
                                              "Server",
                                              "Vary",
                                              "Warning",
                                              "Www-Authenticate",
                                              "Allow",
                                              "Content-Base",
                                              "Content-Encoding",
                                              "Content-Language",
                                              "Content-Length",
                                              "Content-Location",
                                              "Content-Md5",
                                              "Content-Range",
                                              "Content-Type",
                                              "Etag",
                                              "Expires",
                                              "Last-Modified",
                                              "Accept-Ranges",
                                              "Set-Cookie",
                                              "Set-Cookie2",
                                              "X-Forwarded-For",
                                              "Cookie",
                                              "Keep-Alive",
                                              "Proxy-Connection"};
constexpr std::string_view known_methods[] = {"OPTIONS", "GET", "HEAD", "POST", "PUT", "DELETE", "TRACE"};
constexpr size_t longest_capitalised_name = 50;

bool is_space(char c) { return c == ' ' || c == '\t'; }
bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool is_token(char c) {
    return static_cast<uint8_t>(c) > ' ' && !std::string_view("()<>@,;:\\\"/[]?={}").contains(c);
}
char to_lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c; }
char to_upper(char c) { return c >= 'a' && c <= 'z' ? static_cast<char>(c - 'a' + 'A') : c; }

std::string capitalise(std::string_view name) {
    std::string result(name);
    if (name.size() > longest_capitalised_name) return result;
    bool starts_word = true;
    for (char& c : result) {
        c = starts_word ? to_upper(c) : to_lower(c);
        starts_word = !starts_word && c == '-';
    }
    return result;
}

/// Each parsing method gives none for a malformed line.
class HttpLine {
public:
    HttpLine(Heap& heap, bool binaries, std::string_view line)
        : heap_(heap), binaries_(binaries), rest_(line) {
        if (rest_.ends_with('\n')) rest_.remove_suffix(rest_.ends_with("\r\n") ? 2 : 1);
    }

    Term text(std::string_view bytes) {
        return binaries_ ? heap_.make_binary(bytes) : heap_.make_string(bytes);
    }
    Term start_line() { return skip("HTTP/") ? response() : request(); }

    Term header() {
        if (rest_.empty()) return "http_eoh"_atom;
        const std::string_view original = take_while(is_token);
        if (!skip(":")) return Term::none();
        take_while(is_space);
        const std::string name = capitalise(original);
        const auto* known = std::ranges::find(known_headers, name);
        const bool is_known = known != std::end(known_headers);
        return heap_.make_tuple("http_header"_atom, Term::small(is_known ? known - known_headers + 1 : 0),
                                is_known ? intern(name) : text(name), text(original), text(rest_));
    }

private:
    bool skip(std::string_view prefix) {
        if (!rest_.starts_with(prefix)) return false;
        rest_.remove_prefix(prefix.size());
        return true;
    }
    std::string_view take_while(bool (*test)(char)) {
        const std::string_view taken(rest_.begin(), std::ranges::find_if_not(rest_, test));
        rest_.remove_prefix(taken.size());
        return taken;
    }
    static Term number(std::string_view digits) {
        uint32_t value = 0;
        for (const char digit : digits) value = value * 10 + static_cast<uint32_t>(digit - '0');
        return Term::small(static_cast<int32_t>(value));
    }

    Term version() {
        const std::string_view major = take_while(is_digit);
        if (major.empty() || !skip(".")) return Term::none();
        const std::string_view minor = take_while(is_digit);
        return minor.empty() ? Term::none() : heap_.make_tuple(number(major), number(minor));
    }

    Term response() {
        const Term protocol = version();
        if (protocol.is_none() || take_while(is_space).empty()) return Term::none();
        const Term status = number(take_while(is_digit));
        if (take_while(is_space).empty() && !rest_.empty()) return Term::none();
        return heap_.make_tuple("http_response"_atom, protocol, status, text(rest_));
    }

    Term request() {
        const std::string_view method = take_while(is_token);
        if (method.empty() || take_while(is_space).empty()) return Term::none();
        const std::string_view target = take_while([](char c) { return !is_space(c); });
        if (target.empty()) return Term::none();
        take_while(is_space);
        Term protocol = heap_.make_tuple(Term::small(0), Term::small(9));
        if (!rest_.empty()) protocol = skip("HTTP/") ? version() : Term::none();
        if (protocol.is_none()) return protocol;
        const bool is_known = std::ranges::find(known_methods, method) != std::end(known_methods);
        return heap_.make_tuple("http_request"_atom, is_known ? intern(method) : text(method), uri(target),
                                protocol);
    }

    Term uri(std::string_view target) {
        const auto has_scheme = [&](std::string_view prefix) {
            return std::ranges::equal(target.substr(0, prefix.size()), prefix, {}, to_lower);
        };
        if (target == "*") return "*"_atom;
        if (target.starts_with('/')) return heap_.make_tuple("abs_path"_atom, text(target));
        if (has_scheme("http://")) return absolute_uri("http"_atom, target.substr(target.find('/') + 2));
        if (has_scheme("https://")) return absolute_uri("https"_atom, target.substr(target.find('/') + 2));
        const size_t colon = target.find(':');
        if (colon == std::string_view::npos) return text(target);
        return heap_.make_tuple("scheme"_atom, text(target.substr(0, colon)), text(target.substr(colon + 1)));
    }

    Term absolute_uri(Term scheme, std::string_view location) {
        const size_t slash = location.find('/');
        const std::string_view path = slash == std::string_view::npos ? "/" : location.substr(slash);
        const std::string_view authority = location.substr(0, slash);
        const size_t colon = authority.find(':', authority.starts_with('[') ? authority.find(']') : 0);
        const std::string_view digits = colon == std::string_view::npos ? "" : authority.substr(colon + 1);
        const Term port = std::ranges::all_of(digits, is_digit) ? number(digits) : Term::small(0);
        return heap_.make_tuple("absoluteURI"_atom, scheme, text(authority.substr(0, colon)),
                                port == Term::small(0) ? atom::undefined : port, text(path));
    }

    Heap& heap_;
    bool binaries_;
    std::string_view rest_;
};

}  // namespace

Term parse_http(Heap& heap, PacketType type, std::span<const uint8_t> packet) {
    const std::string_view bytes(reinterpret_cast<const char*>(packet.data()), packet.size());
    HttpLine line(heap, type == PacketType::http_bin || type == PacketType::httph_bin, bytes);
    const Term parsed =
        type == PacketType::http || type == PacketType::http_bin ? line.start_line() : line.header();
    return parsed.is_none() ? heap.make_tuple("http_error"_atom, line.text(bytes)) : parsed;
}

}  // namespace purlin::stdlib
