#include "distribution/cluster/settings.hpp"

#include <algorithm>
#include <charconv>
#include <stdexcept>

namespace purlin::distribution {
namespace {

bool is_spelt_with(std::string_view text, std::string_view punctuation) {
    return !text.empty() && std::ranges::all_of(text, [&](char letter) {
        return std::isalnum(static_cast<unsigned char>(letter)) != 0 || punctuation.contains(letter);
    });
}

bool is_node_name(std::string_view text) {
    const size_t at = text.find('@');
    return at != std::string_view::npos && text.size() <= vm::max_atom_characters &&
           is_spelt_with(text.substr(0, at), "_-") && is_spelt_with(text.substr(at + 1), "_-.");
}

bool is_port(std::string_view text) {
    uint16_t port = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), port);
    return error == std::errc() && end == text.end() && port != 0;
}

}  // namespace

void ClusterSettings::check() const {
    if (!name.empty() && !is_node_name(name.contains('@') ? name : name + "@host"))
        throw std::invalid_argument("'" + name + "' is not a node name such as worker@10.0.0.5");
    for (const std::string_view seed : seeds) {
        const size_t colon = seed.find(':');
        if (!is_node_name(seed.substr(0, colon)) ||
            (colon != std::string_view::npos && !is_port(seed.substr(colon + 1))))
            throw std::invalid_argument("'" + std::string(seed) + "' is not NAME@HOST or NAME@HOST:PORT");
    }
    if (tls.certificate.empty() != tls.key.empty() || tls.key.empty() != tls.authority.empty())
        throw std::invalid_argument("TLS needs all three of a certificate, its key and an authority");
}

std::vector<std::string> cluster_kernel_arguments() {
    // Members reconnect by themselves, so `global` is not to cut healthy links around a broken one.
    return {"-kernel", "prevent_overlapping_partitions", "false"};
}

}  // namespace purlin::distribution
