#include <algorithm>
#include <charconv>
#include <cmath>

#include "tools/cli/commands.hpp"
#include "tools/cli/request.hpp"

namespace purlin::cli {
namespace {

Arguments split_list(const Arguments& lists) {
    Arguments nodes;
    for (const std::string& list : lists) {
        for (size_t start = 0; start <= list.size();) {
            const size_t end = std::min(list.find(',', start), list.size());
            nodes.push_back(list.substr(start, end - start));
            start = end + 1;
        }
    }
    return nodes;
}

/// Bytes, or with K, M or G as many KiB, MiB or GiB.
int64_t parse_size(std::string_view text) {
    uint32_t count = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), count);
    const std::string_view unit(end, text.end());
    const size_t power = unit.empty() ? 0 : std::string_view(" KMG").find(unit);
    const int64_t size = power <= 3 ? int64_t{count} << (10 * power) : -1;
    if (error != std::errc() || unit.size() > 1 || size < 0 || size > int64_t{1} << 48)
        throw UsageError("--log-max-size takes a size such as 65536, 500K, 10M or 1G");
    return size;
}

int64_t thousandths(double value) { return value > 0 ? std::max<int64_t>(1, std::llround(value * 1000)) : 0; }

struct LaunchOptions {
    void declare(Options& options) {
        options.integer("-n,--ranks", ranks, 1, 1'000'000, "N", "ranks in all");
        options.texts("--on", node_lists, "NODE,NODE", "nodes that run them, in equal consecutive blocks");
        options.texts("--hosts", host_lists, "HOST,HOST", "the same, on nodes that ssh starts for this job");
        options.text("--ssh", ssh, "COMMAND", "is run as COMMAND HOST REMOTE_COMMAND (default: ssh)");
        options.flag("--here", here, "remote ranks get this working directory and environment");
        options.flag("--detach", detach, "with --on: leave the job with its nodes, and print its id");
        options.choice("--label", label, {"rank", "host", "none"}, "what each line starts with");
        options.flag("--timestamps", timestamps, "start each line with the time at which it was read");
        options.flag("--json", json, "one JSON object a line, all on stdout");
        options.choice("--on-failure", on_failure, {"stop", "continue"},
                       "whether a failed rank stops the others");
        options.integer("--max-restarts", max_restarts, 0, INT32_MAX, "N",
                        "restarts before a rank has failed");
        options.choice("--restart", restart, {"rank", "all"}, "what --max-restarts restarts");
        options.number("--grace", grace, 0, 86'400, "SECONDS", "between SIGTERM and SIGKILL (default: 5)");
        options.number("--timeout", timeout, 0, 1e9, "SECONDS", "stop the job after this long, and exit 124");
        options.integer("--stdin", reader, 0, 1'000'000, "RANK", "give that rank this stdin");
        options.integer("--max-line", max_line, 1, int64_t{64} << 20, "BYTES", "longer lines are cut");
        options.number("--dedup", dedup, 0, 86'400, "SECONDS", "fold equal lines within this window");
        options.number("--similar", similar, 0, 1, "SHARE",
                       "with --dedup, also fold lines this few edits apart");
        options.text("--log-dir", log_dir, "DIR", "each node also appends to a pair of files here");
        options.choice("--log-format", log_format, {"text", "json"}, "what those files hold");
        options.text("--log-max-size", log_max_size, "SIZE", "rotate a file at this size, such as 10M");
        options.integer("--log-keep", log_keep, 0, 100'000, "N", "rotated files to keep");
        options.text("--job", job, "NAME", "names the job and its files (default: the command's base name)");
        options.flag("--quiet", quiet, "start with streaming off; files and recent lines still fill");
        options.flag("--tty", tty, "give ranks a pseudo-terminal, for programs that buffer a pipe");
        options.texts("--env", variables, "NAME=VALUE", "set a variable for the ranks");
        options.text("--chdir", directory, "DIR", "the ranks' working directory");
        options.rest("COMMAND", command, Options::Need::required,
                     "the program and its arguments; no shell reads them");
    }

    void check() const {
        if (similar > 0 && dedup == 0) throw UsageError("--similar needs --dedup SECONDS");
        if (!host_lists.empty() && !node_lists.empty()) throw UsageError("give either --hosts or --on");
        if (ssh.empty()) throw UsageError("--ssh is empty");
        for (const std::string& host : split_list(host_lists))
            if (host.empty() || host.starts_with('-'))
                throw UsageError("--hosts: '" + host + "' is not a host");
        if (detach && node_lists.empty())
            throw UsageError("--detach needs nodes to leave the job with: --on NODE");
        if (detach && reader >= 0) throw UsageError("a detached job has no --stdin");
        if (reader >= ranks) throw UsageError("--stdin: the job has no rank " + std::to_string(reader));
        for (const std::string& variable : variables)
            if (variable.starts_with('=') || !variable.contains('='))
                throw UsageError("--env takes NAME=VALUE, not '" + variable + "'");
    }

    Request request(const Arguments& nodes) const {
        Request request;
        request.texts("command", command);
        request.texts("on", nodes);
        request.texts("hosts", split_list(host_lists));
        request.text("ssh", ssh);
        request.text("purlin", executable_path());
        request.flag("here", here);
        request.flag("detach", detach);
        request.flag("timestamps", timestamps);
        request.atom("restart", restart);
        request.atom("log_format", log_format);
        request.integer("grace", thousandths(grace));
        if (timeout > 0) request.integer("timeout", thousandths(timeout));
        if (reader >= 0) request.integer("stdin", reader);
        request.texts("variables", variables);
        request.integer("ranks", ranks);
        request.integer("max_restarts", max_restarts);
        request.integer("max_line", max_line);
        request.integer("dedup", thousandths(dedup));
        request.integer("similar_thousandths", thousandths(similar));
        request.integer("log_max_size", log_max_size.empty() ? 0 : parse_size(log_max_size));
        request.integer("log_keep", log_keep);
        request.atom("label", label);
        request.atom("on_failure", on_failure);
        request.flag("json", json);
        request.flag("streaming", !quiet);
        request.flag("tty", tty);
        request.text("log_dir", log_dir);
        request.text("name", job);
        request.text("directory", directory);
        return request;
    }

    Arguments command, node_lists, host_lists, variables;
    int64_t ranks = 1, max_restarts = 0, max_line = 4096, log_keep = 5, reader = -1;
    double dedup = 0, similar = 0, grace = 5, timeout = 0;
    std::string restart = "rank", log_format = "text", ssh = "ssh";
    std::string label = "rank", on_failure = "stop", log_dir, log_max_size, job, directory;
    bool json = false, quiet = false, tty = false, here = false, detach = false, timestamps = false;
};

}  // namespace

int launch_command(const Arguments& arguments) {
    Options options("launch", "Runs ranks of a command, here or on other nodes, and merges their output.",
                    "purlin launch -n 8 --on a@10.0.0.1,b@10.0.0.2 -- python3 train.py");
    LaunchOptions launch;
    launch.declare(options);
    ClusterOptions cluster(options);
    options.parse(arguments);
    launch.check();

    const Arguments nodes = split_list(launch.node_lists);
    Request request = launch.request(nodes);
    request.texts("joined", cluster.seeds());
    for (const std::string& node : nodes) {
        if (std::ranges::count(nodes, node) > 1) throw UsageError("--on names " + node + " twice");
        cluster.join(node);
    }
    if (!launch.host_lists.empty())
        cluster.leave_start_to_program();
    else if (!cluster.wanted())
        return run_node(request.plan("purlin_launch_command", Request::Boot::bare));
    return request.run("purlin_launch_command", cluster);
}

int launch_node_command(const Arguments& arguments) {
    if (arguments.empty()) throw UsageError("launch-node is for 'purlin launch --hosts' to run");
    Request request;
    request.texts("words", arguments);
    NodePlan plan = request.plan("purlin_launch_node");
    const Arguments kernel = distribution::cluster_kernel_arguments();
    plan.arguments.insert(plan.arguments.begin(), kernel.begin(), kernel.end());
    return run_node(plan);
}

}  // namespace purlin::cli
