#include <unistd.h>

#include "tools/cli/cluster_options.hpp"
#include "tools/cli/commands.hpp"

namespace purlin::cli {

int status_command(const Arguments& arguments) {
    Options options("status",
                    "Shows a cluster: its nodes, channels, jobs, busiest processes and latest failures.",
                    "purlin status --join head@10.0.0.1:4400 --watch");
    bool json = false;
    bool watch = false;
    options.flag("--json", json, "print one JSON object; with --watch, one a line");
    options.flag("--watch", watch, "refresh every second until interrupted");
    ClusterOptions cluster(options);
    options.parse(arguments);
    if (!options.has("--join"))
        throw UsageError("status needs a node of the cluster: --join NAME@HOST[:PORT]");

    NodePlan plan{.arguments = log_to_stderr_flags()};
    append(plan.arguments, {"-noshell", "-noinput", "-s", "purlin_status", "main", json ? "json" : "table",
                            watch ? (isatty(STDOUT_FILENO) != 0 ? "redraw" : "repeat") : "once"});
    cluster.apply(plan, ClusterRole::client);
    return run_node(plan);
}

}  // namespace purlin::cli
