#include <csignal>

#include "tools/cli/cluster_options.hpp"
#include "tools/cli/commands.hpp"
#include "tools/cli/endpoint.hpp"
#include "tools/cli/nats_options.hpp"
#include "tools/cli/request.hpp"

namespace purlin::cli {

int node_command(const Arguments& arguments) {
    Options options("node",
                    "Runs a node without a shell. It prints 'ready NODE' once it accepts connections, and\n"
                    "on SIGTERM delivers what it holds and exits.",
                    "purlin node --name worker@10.0.0.5 --port 4400 --join head@10.0.0.1:4400");
    Arguments paths;
    bool tee = false;
    std::string data;
    std::string metrics;
    ClusterOptions cluster(options);
    options.texts("--path", paths, "DIR", "add a folder to the code path (repeatable)");
    options.flag("--tee", tee, "also copy the output of ranks to this node's stdout and stderr");
    options.text("--data", data, "DIR", "keep durable channels in this folder");
    options.text("--metrics", metrics, "[ADDRESS:]PORT", "serve Prometheus metrics, by default on 127.0.0.1");
    NatsOptions nats(options);  // NOLINT(misc-const-correctness): parsing fills it
    options.parse(arguments);
    if (options.has("--data") && data.empty()) throw UsageError("--data needs the name of a folder");

    NodePlan plan{.arguments = code_path_flags(paths), .interrupt = Interrupt::notify};
    append(plan.arguments, log_to_stderr_flags());
    append(plan.arguments, {"-noshell", "-noinput", "-s", "purlin_node", "start", tee ? "tee" : "plain"});
    if (!data.empty()) {
        append(plan.arguments, {"-purlin_data", in_hexadecimal(data)});
        std::signal(SIGXFSZ, SIG_IGN);  // passing `ulimit -f` is then a write that fails, as on a full disk
    }
    if (options.has("--metrics")) {
        Request request;
        add_endpoint(request, "--metrics", metrics);
        append(plan.arguments, {"-purlin_metrics"});
        append(plan.arguments, request.words());
    }
    nats.apply(options, plan);
    cluster.apply(plan, ClusterRole::member);
    return run_node(plan);
}

}  // namespace purlin::cli
