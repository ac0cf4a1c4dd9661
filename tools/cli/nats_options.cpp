#include "tools/cli/nats_options.hpp"

#include "tools/cli/endpoint.hpp"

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

    Request request;
    add_endpoint(request, "--nats", endpoint_);
    request.text("token_file", token_file_);
    request.text("cert", certificate_);
    request.text("key", key_);
    request.text("ca", authority_);
    append(plan.arguments, {"-purlin_nats"});
    append(plan.arguments, request.words());
}

}  // namespace purlin::cli
