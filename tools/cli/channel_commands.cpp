#include "tools/cli/commands.hpp"
#include "tools/cli/request.hpp"

namespace purlin::cli {
namespace {

/// What `pub` and `sub` have in common.
class ChannelOptions {
public:
    explicit ChannelOptions(Options& options) : cluster_(options) {
        options.positional("CHANNEL", channel_, Options::Need::required, "its first use opens it");
        options.text("--schema", schema_file_, "FILE", "a JSON Schema that every message must satisfy");
    }

    int run(const std::string& module, Request request) const {
        if (!cluster_.wanted()) throw UsageError("name a node of the channel's cluster with --join NODE");
        if (channel_.empty()) throw UsageError("a channel's name cannot be empty");
        request.text("channel", channel_);
        request.text("schema_file", schema_file_);
        return request.run(module, cluster_);
    }

private:
    ClusterOptions cluster_;
    std::string channel_;
    std::string schema_file_;
};

}  // namespace

int pub_command(const Arguments& arguments) {
    Options options("pub", "Publishes each line of stdin on a channel, and exits once all are delivered.",
                    "seq 10 | purlin pub numbers --join a@10.0.0.1");
    ChannelOptions channel(options);  // NOLINT(misc-const-correctness): parsing fills it
    options.parse(arguments);
    return channel.run("purlin_pub_command", {});
}

int sub_command(const Arguments& arguments) {
    int64_t count = 0;
    std::string overflow = "block";
    Options options("sub", "Prints each message of a channel as a line.",
                    "purlin sub numbers --count 10 --join a@10.0.0.1");
    options.integer("--count", count, 0, int64_t{1} << 59, "N", "exit after this many messages");
    options.choice("--overflow", overflow, {"block", "drop", "disconnect"},
                   "what happens when the reader is slow");
    ChannelOptions channel(options);  // NOLINT(misc-const-correctness): parsing fills it
    options.parse(arguments);

    Request request;
    if (options.has("--count")) request.integer("count", count);
    request.atom("overflow", overflow);
    return channel.run("purlin_sub_command", std::move(request));
}

}  // namespace purlin::cli
