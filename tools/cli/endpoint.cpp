#include "tools/cli/endpoint.hpp"

#include <charconv>

namespace purlin::cli {

void add_endpoint(Request& request, const std::string& option, const std::string& value) {
    const size_t colon = value.rfind(':');
    std::string address = colon == std::string::npos ? "127.0.0.1" : value.substr(0, colon);
    if (address.starts_with('[') && address.ends_with(']')) address = address.substr(1, address.size() - 2);
    const char* end = value.data() + value.size();
    uint16_t port = 0;
    if (std::from_chars(value.data() + (colon + 1), end, port).ptr != end || port == 0 || address.empty())
        throw UsageError(option + " takes PORT or ADDRESS:PORT, with a port from 1 to 65535, not '" + value +
                         "'");
    request.text("address", address);
    request.integer("port", port);
}

}  // namespace purlin::cli
