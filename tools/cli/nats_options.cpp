#include "tools/cli/nats_options.hpp"

#include <charconv>

#include "tools/cli/request.hpp"

namespace purlin::cli {

NatsOptions::NatsOptions(Options& options) {
    options.text("--nats", endpoint_, "[ADDRESS:]PORT", "serve NATS clients, by default on 127.0.0.1");
    options.text("--nats-token-file", token_file_, "FILE",
                 "holds the token that NATS clients must give (default: $PURLIN_NATS_TOKEN)");
    options.text("--nats-tls-cert", certificate_, "FILE", "the certificate that NATS clients are shown");
    options.text("--nats-tls-key", key_, "FILE", "that certificate's private key");
    options.text("--nats-tls-ca", authority_, "FILE", "the authority that signs every NATS client");
}

void NatsOptions::apply(const Options& options, NodePlan& plan) const {
    const bool some_tls = !(certificate_ + key_ + authority_).empty();
    if (!options.has("--nats")) {
        if (some_tls || !token_file_.empty())
            throw UsageError("the --nats- options need --nats [ADDRESS:]PORT");
        return;
    }
    if (some_tls && (certificate_.empty() || key_.empty() || authority_.empty()))
        throw UsageError("mutual TLS needs all of --nats-tls-cert, --nats-tls-key and --nats-tls-ca");

    const size_t colon = endpoint_.rfind(':');
    std::string address = colon == std::string::npos ? "127.0.0.1" : endpoint_.substr(0, colon);
    if (address.starts_with('[') && address.ends_with(']')) address = address.substr(1, address.size() - 2);
    const char* end = endpoint_.data() + endpoint_.size();
    uint16_t port = 0;
    if (std::from_chars(endpoint_.data() + (colon + 1), end, port).ptr != end || port == 0 || address.empty())
        throw UsageError("--nats takes PORT or ADDRESS:PORT, with a port from 1 to 65535, not '" + endpoint_ +
                         "'");

    Request request;
    request.text("address", address);
    request.integer("port", port);
    request.text("token_file", token_file_);
    request.text("cert", certificate_);
    request.text("key", key_);
    request.text("ca", authority_);
    append(plan.arguments, {"-purlin_nats"});
    append(plan.arguments, request.words());
}

}  // namespace purlin::cli
