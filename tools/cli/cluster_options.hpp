#pragma once

#include "distribution/cluster/settings.hpp"
#include "tools/cli/options.hpp"
#include "tools/cli/run_node.hpp"

namespace purlin::cli {

using ClusterRole = distribution::Role;

/// --name, --join, --port, --cookie-file and --tls-*, for every command that can join a cluster.
class ClusterOptions {
public:
    /// Adds the options to `options`, whose `parse` fills this object.
    explicit ClusterOptions(Options& options);

    /// One more node to connect to, written NAME@HOST or NAME@HOST:PORT, as if it had been given to --join.
    void join(const std::string& node) { settings_.seeds.push_back(node); }
    const Arguments& seeds() const { return settings_.seeds; }
    /// For a program that has yet to learn its seeds: it gives purlin_cluster:start/1 the settings itself.
    void leave_start_to_program() { starts_at_boot_ = false; }
    /// Whether the command line names this node or another. If not, `apply` does nothing for a client.
    bool wanted() const { return !settings_.name.empty() || !settings_.seeds.empty() || port_ != 0; }

    /// Makes the planned node start distribution before any of the plan's own -s, -run or -eval. If it
    /// cannot, or a client cannot reach one of its seeds, it says why and exits 1. Call this last: it keeps
    /// the plan's `prepare`. Throws UsageError for a malformed node name, and std::runtime_error for a bad
    /// cookie file.
    void apply(NodePlan& plan, ClusterRole role) const;

private:
    distribution::ClusterSettings settings_;
    int64_t port_ = 0;
    bool starts_at_boot_ = true;
    std::string cookie_file_;
};

/// `erl`'s flags for a node whose stdout is data, so that logs must keep off it.
Arguments log_to_stderr_flags();

}  // namespace purlin::cli
