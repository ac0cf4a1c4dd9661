#include <algorithm>
#include <charconv>
#include <cmath>

#include "tools/cli/commands.hpp"
#include "tools/cli/request.hpp"

namespace purlin::cli {
namespace {

Arguments split_nodes(const Arguments& lists) {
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
        options.choice("--label", label, {"rank", "host", "none"}, "what each line starts with");
        options.flag("--json", json, "one JSON object a line, all on stdout");
        options.choice("--on-failure", on_failure, {"stop", "continue"},
                       "whether a failed rank stops the others");
        options.integer("--max-restarts", max_restarts, 0, INT32_MAX, "N",
                        "restarts of a rank before it has failed");
        options.integer("--max-line", max_line, 1, int64_t{64} << 20, "BYTES", "longer lines are cut");
        options.number("--dedup", dedup, 0, 86'400, "SECONDS", "fold equal lines within this window");
        options.number("--similar", similar, 0, 1, "SHARE",
                       "with --dedup, also fold lines this few edits apart");
        options.text("--log-dir", log_dir, "DIR", "each node also appends to a pair of files here");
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
        for (const std::string& variable : variables)
            if (variable.starts_with('=') || !variable.contains('='))
                throw UsageError("--env takes NAME=VALUE, not '" + variable + "'");
    }

    Request request(const Arguments& nodes) const {
        Request request;
        request.texts("command", command);
        request.texts("on", nodes);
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

    Arguments command, node_lists, variables;
    int64_t ranks = 1, max_restarts = 0, max_line = 4096, log_keep = 5;
    double dedup = 0, similar = 0;
    std::string label = "rank", on_failure = "stop", log_dir, log_max_size, job, directory;
    bool json = false, quiet = false, tty = false;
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

    const Arguments nodes = split_nodes(launch.node_lists);
    for (const std::string& node : nodes) {
        if (std::ranges::count(nodes, node) > 1) throw UsageError("--on names " + node + " twice");
        cluster.join(node);
    }
    return launch.request(nodes).run("purlin_launch_command", cluster);
}

}  // namespace purlin::cli
