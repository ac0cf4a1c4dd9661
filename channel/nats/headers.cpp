#include "channel/nats/headers.hpp"

#include <algorithm>

namespace purlin::channel::nats {
namespace {

constexpr std::string_view version = "NATS/1.0";
constexpr std::string_view crlf = "\r\n";
constexpr std::string_view blanks = " \t";
constexpr std::string_view not_in_names = ": \t\r\n";

std::string_view trimmed(std::string_view text) {
    text.remove_prefix(std::min(text.find_first_not_of(blanks), text.size()));
    return text.substr(0, text.find_last_not_of(blanks) + 1);
}

void append_replacing(std::string& block, std::string_view text, std::string_view unwanted,
                      char replacement) {
    for (const char byte : text) block += unwanted.contains(byte) ? replacement : byte;
}

}  // namespace

std::optional<Headers> parse_headers(std::string_view block) {
    if (!block.starts_with(version) || !block.ends_with("\r\n\r\n")) return std::nullopt;
    block = block.substr(version.size(), block.size() - version.size() - crlf.size());
    Headers headers;
    for (bool is_first = true; !block.empty(); is_first = false) {
        const std::string_view line = block.substr(0, block.find(crlf));
        block.remove_prefix(line.size() + crlf.size());
        if (line.contains('\r') || line.contains('\n')) return std::nullopt;
        const std::string_view text = trimmed(line);
        if (text.empty()) continue;
        if (is_first) {
            headers.push_back({.name = std::string(status_header), .value = std::string(text)});
        } else if (blanks.contains(line[0]) && !headers.empty()) {  // it continues the line before
            headers.back().value.append(headers.back().value.empty() ? "" : " ").append(text);
        } else {
            const size_t colon = text.find(':');
            const std::string_view name = trimmed(text.substr(0, colon));
            if (colon == std::string_view::npos || name.empty() ||
                name.find_first_of(not_in_names) != std::string_view::npos)
                return std::nullopt;
            headers.push_back(
                {.name = std::string(name), .value = std::string(trimmed(text.substr(colon + 1)))});
        }
        if (headers.size() > max_headers) return std::nullopt;
    }
    return headers;
}

std::string write_headers(const Headers& headers) {
    std::string block(version);
    for (const Header& header : headers) {
        if (&header == headers.data() && header.name == status_header) {
            block += ' ';
        } else {
            block += crlf;
            append_replacing(block, header.name.empty() ? ":" : header.name, not_in_names, '_');
            block += ": ";
        }
        append_replacing(block, header.value, crlf, ' ');
    }
    return block.append(crlf).append(crlf);
}

}  // namespace purlin::channel::nats
