#include <algorithm>
#include <charconv>

#include "tools/cli/commands.hpp"
#include "tools/cli/request.hpp"

namespace purlin::cli {
namespace {

constexpr int64_t max_count = int64_t{1} << 47;

/// What `pub` and `sub` have in common.
class ChannelOptions {
public:
    explicit ChannelOptions(Options& options) : options_(options), cluster_(options) {
        options.text("--schema", schema_file_, "FILE", "a JSON Schema that every message must satisfy");
        options.flag("--durable", durable_, "store the channel on the one connected node that has --data");
        options.text("--home", home_, "NODE", "store it on this node");
        options.integer("--retain-bytes", retain_bytes_, 1, max_count, "N",
                        "let a durable channel drop its oldest messages beyond this size");
        options.integer("--retain-seconds", retain_seconds_, 1, max_count, "N", "and beyond this age");
    }

    int run(const std::string& module, Request request) const {
        if (!cluster_.wanted()) throw UsageError("name a node of the channel's cluster with --join NODE");
        request.text("schema_file", schema_file_);
        if (options_.has("--home"))
            request.atom("durable", home());
        else if (durable_)
            request.flag("durable", true);
        if (retain_bytes_ != 0) request.integer("bytes", retain_bytes_);
        if (retain_seconds_ != 0) request.integer("seconds", retain_seconds_);
        return request.run(module, cluster_);
    }

private:
    /// It may be spelt as for --join, with a port.
    std::string home() const {
        constexpr size_t longest_atom = 255;
        const size_t at = home_.find('@');
        const auto is_printable = [](char letter) { return letter > ' ' && letter <= '~'; };
        if (at == std::string::npos || home_.size() > longest_atom ||
            !std::ranges::all_of(home_, is_printable))
            throw UsageError("--home takes NAME@HOST");
        return std::ranges::count(home_, ':') == 1 ? home_.substr(0, home_.find(':', at)) : home_;
    }

    const Options& options_;
    ClusterOptions cluster_;
    std::string schema_file_;
    bool durable_ = false;
    std::string home_;
    int64_t retain_bytes_ = 0;
    int64_t retain_seconds_ = 0;
};

void check_name(const std::string& name) {
    if (name.empty()) throw UsageError("a channel's name cannot be empty");
}

void add_start(Request& request, const std::string& from) {
    int64_t offset = 0;
    const auto [end, error] = std::from_chars(from.data(), from.data() + from.size(), offset);
    if (from == "start")
        request.atom("from", from);
    else if (error == std::errc() && end == from.data() + from.size() && offset >= 0 && offset >> 59 == 0)
        request.integer("from", offset);
    else
        throw UsageError("--from takes 'start' or an offset, not '" + from + "'");
}

void add_role(Request& request, const Options& options, const std::string& role, const std::string& name) {
    if (options.has("--" + role) && (name.empty() || name.size() > 1024))
        throw UsageError("--" + role + " takes a name of 1 to 1024 bytes");
    request.text(role, name);
}

}  // namespace

int pub_command(const Arguments& arguments) {
    std::string name;
    Options options("pub",
                    "Publishes each line of stdin on a channel, and exits once all are delivered, or stored.",
                    "seq 10 | purlin pub numbers --join a@10.0.0.1");
    options.positional("CHANNEL", name, Options::Need::required, "its first use opens it");
    ChannelOptions channel(options);  // NOLINT(misc-const-correctness): parsing fills it
    options.parse(arguments);
    check_name(name);

    Request request;
    request.text("channel", name);
    return channel.run("purlin_pub_command", std::move(request));
}

int sub_command(const Arguments& arguments) {
    Arguments names;
    Arguments patterns;
    int64_t count = 0;
    std::string overflow = "block";
    std::string from;
    std::string consumer;
    std::string group;
    bool json = false;
    Options options("sub", "Prints each message of some channels as a line.",
                    "purlin sub numbers --count 10 --join a@10.0.0.1");
    options.positionals("CHANNEL", names, Options::Need::optional, "its first use opens it");
    options.texts("--pattern", patterns, "PATTERN",
                  "every channel that matches: * is one dotted word, and > the rest (repeatable)");
    options.text("--group", group, "NAME", "share the messages with the other members of this group");
    options.text("--from", from, "start|OFFSET", "replay a durable channel from there, and then follow it");
    options.text("--consumer", consumer, "NAME", "go on after the last line that this consumer wrote");
    options.flag("--json", json, "print each message as a JSON object");
    options.integer("--count", count, 0, int64_t{1} << 59, "N", "exit after this many messages");
    options.choice("--overflow", overflow, {"block", "drop", "disconnect"},
                   "what happens when the reader is slow");
    ChannelOptions channel(options);  // NOLINT(misc-const-correctness): parsing fills it
    options.parse(arguments);
    if (names.empty() && patterns.empty()) throw UsageError("name a CHANNEL, or give --pattern");
    std::ranges::for_each(names, check_name);
    if (!patterns.empty() && (options.has("--from") || options.has("--consumer")))
        throw UsageError("--pattern gives only live messages, so it takes no --from or --consumer");

    Request request;
    request.texts("channels", names);
    request.texts("patterns", patterns);
    if (options.has("--from")) add_start(request, from);
    add_role(request, options, "consumer", consumer);
    add_role(request, options, "group", group);
    if (options.has("--count")) request.integer("count", count);
    request.atom("overflow", overflow);
    request.atom("format", json ? "json" : "text");
    return channel.run("purlin_sub_command", std::move(request));
}

}  // namespace purlin::cli
