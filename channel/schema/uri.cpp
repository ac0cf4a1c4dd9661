#include "channel/schema/uri.hpp"

#include <algorithm>
#include <charconv>
#include <cstdint>

namespace purlin::channel::schema {
namespace {

/// Each part keeps its punctuation, so one that is absent differs from one that is empty.
struct UriParts {
    explicit UriParts(std::string_view text) {
        const auto take = [&](size_t size) {
            const std::string_view part = text.substr(0, size);
            text.remove_prefix(part.size());
            return part;
        };
        if (const size_t end = text.find_first_of(":/?"); end != std::string_view::npos && text[end] == ':')
            scheme = take(end + 1);
        if (text.starts_with("//")) authority = take(text.find_first_of("/?", 2));
        path = take(text.find('?'));
        query = text;
    }

    std::string_view scheme, authority, path, query;
};

std::string without_dots(std::string_view path) {
    std::string result;
    while (!path.empty()) {
        const std::string_view segment = path.substr(0, path.find('/', 1));
        path.remove_prefix(segment.size());
        const std::string_view name = segment.substr(segment.starts_with('/') ? 1 : 0);
        if (name != "." && name != "..") {
            result += segment;
            continue;
        }
        if (name == "..") result.erase(result.contains('/') ? result.rfind('/') : 0);
        if (path.empty()) result += '/';
    }
    return result;
}

}  // namespace

std::string resolve_uri(std::string_view base, std::string_view reference) {
    const UriParts from(base);
    UriParts to(reference);
    std::string path(to.path);
    if (to.scheme.empty() && to.authority.empty()) {
        to.authority = from.authority;
        if (path.empty()) {
            path = from.path;
            if (to.query.empty()) to.query = from.query;
        } else if (!path.starts_with('/')) {
            const bool at_root = from.path.empty() && !from.authority.empty();
            path.insert(0, at_root ? "/" : from.path.substr(0, from.path.rfind('/') + 1));
        }
    }
    std::string uri(to.scheme.empty() ? from.scheme : to.scheme);
    return uri.append(to.authority).append(without_dots(path)).append(to.query);
}

std::string percent_decoded(std::string_view text) {
    std::string decoded;
    for (size_t at = 0; at != text.size(); ++at) {
        uint8_t byte = 0;
        const char* digits = text.data() + at + 1;
        const bool escaped = text[at] == '%' && at + 2 < text.size() &&
                             std::from_chars(digits, digits + 2, byte, 16).ptr == digits + 2;
        decoded += escaped ? static_cast<char>(byte) : text[at];
        if (escaped) at += 2;
    }
    return decoded;
}

}  // namespace purlin::channel::schema
