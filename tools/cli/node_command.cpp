#include <unistd.h>

#include "tools/cli/cluster_options.hpp"
#include "tools/cli/commands.hpp"

namespace purlin::cli {

int node_command(const Arguments& arguments) {
    Options options("node",
                    "Runs a node without a shell. It prints 'ready NODE' once it accepts connections, and\n"
                    "on SIGTERM delivers what it holds and exits.",
                    "purlin node --name worker@10.0.0.5 --port 4400 --join head@10.0.0.1:4400");
    Arguments paths;
    bool tee = false;
    ClusterOptions cluster(options);
    options.texts("--path", paths, "DIR", "add a folder to the code path (repeatable)");
    options.flag("--tee", tee, "also copy the output of ranks to this node's stdout and stderr");
    options.parse(arguments);

    NodePlan plan{.arguments = code_path_flags(paths), .interrupt = Interrupt::notify};
    const Arguments logging = log_to_stderr_flags();
    plan.arguments.insert(plan.arguments.end(), logging.begin(), logging.end());
    plan.arguments.insert(plan.arguments.end(),
                          {"-noshell", "-noinput", "-s", "purlin_node", "start", tee ? "tee" : "plain"});
    cluster.apply(plan, ClusterRole::member);
    return run_node(plan);
}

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
    plan.arguments.insert(plan.arguments.end(),
                          {"-noshell", "-noinput", "-s", "purlin_status", "main", json ? "json" : "table",
                           watch ? (isatty(STDOUT_FILENO) != 0 ? "redraw" : "repeat") : "once"});
    cluster.apply(plan, ClusterRole::client);
    return run_node(plan);
}

}  // namespace purlin::cli
