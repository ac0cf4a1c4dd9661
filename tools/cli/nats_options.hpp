#pragma once

#include "tools/cli/options.hpp"
#include "tools/cli/run_node.hpp"

namespace purlin::cli {

/// The options of `purlin node` that serve NATS clients.
class NatsOptions {
public:
    explicit NatsOptions(Options& options);

    /// Has the node start the gateway, if it is wanted. Throws UsageError.
    void apply(const Options& options, NodePlan& plan) const;

private:
    std::string endpoint_;
    std::string token_file_;
    std::string certificate_;
    std::string key_;
    std::string authority_;
};

}  // namespace purlin::cli
