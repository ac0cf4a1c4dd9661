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
    append(plan.arguments, log_to_stderr_flags());
    append(plan.arguments, {"-noshell", "-noinput", "-s", "purlin_node", "start", tee ? "tee" : "plain"});
    cluster.apply(plan, ClusterRole::member);
    return run_node(plan);
}

}  // namespace purlin::cli
