#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace purlin::channel::nats {

struct Header {
    bool operator==(const Header&) const = default;

    std::string name;
    std::string value;
};
using Headers = std::vector<Header>;

/// The header that stands for what follows the version on a block's first line, such as "503".
constexpr std::string_view status_header = ":status";
constexpr size_t max_headers = 1024;

/// Nothing, if the block is malformed or has too many.
std::optional<Headers> parse_headers(std::string_view block);

/// A byte that would end its line or its name is written as a space or an underscore.
std::string write_headers(const Headers& headers);

}  // namespace purlin::channel::nats
