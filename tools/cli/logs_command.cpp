#include <poll.h>
#include <sys/socket.h>

#include <cmath>
#include <cstdlib>
#include <system_error>

#include "channel/logs/log_socket.hpp"
#include "tools/cli/commands.hpp"
#include "tools/cli/request.hpp"
#include "vm/support/environment.hpp"

namespace purlin::cli {
namespace {

/// Asks for a barrier from inside a rank, which needs neither a node nor the cookie.
void flush_through(const std::string& path, int timeout_ms) {
    constexpr std::string_view request = "flush\n";
    const vm::Descriptor socket = channel::connect_to_log_socket(path);
    if (!socket || ::send(socket.get(), request.data(), request.size(), MSG_NOSIGNAL) < 0)
        throw std::system_error(errno, std::generic_category(), "cannot reach the job through " + path);

    std::string answer;
    while (!answer.ends_with('\n')) {
        pollfd input{socket.get(), POLLIN, 0};
        if (::poll(&input, 1, timeout_ms) == 0) throw std::runtime_error("the barrier timed out");
        char bytes[4096];
        const ssize_t size = ::read(socket.get(), bytes, sizeof bytes);
        if (size <= 0) throw std::runtime_error("the job ended before the barrier");
        answer.append(bytes, static_cast<size_t>(size));
    }
    answer.pop_back();
    if (answer != "ok") throw std::runtime_error("the barrier did not reach every rank: " + answer);
}

}  // namespace

int logs_command(const Arguments& arguments) {
    std::string job;
    std::string label = "rank";
    bool peek = false;
    bool flush = false;
    bool json = false;
    bool from_start = false;
    bool timestamps = false;
    int64_t rank = -1;
    std::string stream;
    double timeout = 60;
    Options options("logs", "Shows a job's output from any node.", "purlin logs train --join a@10.0.0.1");
    options.positional("JOB", job, Options::Need::optional, "a job's name or id, if several are running");
    options.flag("--from-start", from_start, "print all that was kept, then follow until the job ends");
    options.flag("--peek", peek, "print each rank's recent lines, and exit");
    options.flag("--flush", flush, "wait until all that the ranks have written has reached the job's reader");
    options.number("--timeout", timeout, 0, 86'400, "SECONDS", "how long --flush waits");
    options.choice("--label", label, {"rank", "host", "none"}, "what each line starts with");
    options.flag("--timestamps", timestamps, "start each line with the time at which it was read");
    options.flag("--json", json, "one JSON object a line, all on stdout");
    options.integer("--rank", rank, 0, 1'000'000, "N", "only this rank's lines");
    options.choice("--stream", stream, {"stdout", "stderr"}, "only this stream's lines");
    ClusterOptions cluster(options);
    options.parse(arguments);
    if (from_start && (peek || flush)) throw UsageError("--from-start takes neither --peek nor --flush");

    const auto timeout_ms = static_cast<int>(std::lround(timeout * 1000));
    if (!cluster.wanted()) {
        const std::string socket = vm::environment_variable("BOOTSTRAP_LOG_CHANNEL");
        if (!flush || peek || socket.empty())
            throw UsageError("name a node of the job's cluster with --join NODE");
        flush_through(socket, timeout_ms);
        return 0;
    }
    Request request;
    request.text("job", job);
    request.flag("peek", peek);
    request.flag("flush", flush);
    request.integer("timeout", timeout_ms);
    request.atom("label", label);
    request.flag("json", json);
    request.flag("from_start", from_start);
    request.flag("timestamps", timestamps);
    if (rank >= 0) request.integer("rank", rank);
    if (!stream.empty()) request.atom("stream", stream);
    return request.run("purlin_logs_command", cluster);
}

}  // namespace purlin::cli
