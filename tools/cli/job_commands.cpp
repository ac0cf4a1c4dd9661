#include "tools/cli/commands.hpp"
#include "tools/cli/request.hpp"

namespace purlin::cli {
namespace {

int run_job_command(const std::string& action, Options& options, const Arguments& arguments) {
    std::string job;
    bool json = false;
    if (action != "jobs") options.positional("JOB", job, Options::Need::required, "a job's id or name");
    options.flag("--json", json,
                 action == "jobs" ? "print a list of objects" : "print the ended job as an object");
    ClusterOptions cluster(options);
    options.parse(arguments);
    if (!options.has("--join")) throw UsageError("name a node of the cluster with --join NODE");
    if (action != "jobs" && job.empty()) throw UsageError("JOB is empty");

    Request request;
    request.atom("action", action);
    request.text("job", job);
    request.flag("json", json);
    return request.run("purlin_jobs_command", cluster);
}

}  // namespace

int jobs_command(const Arguments& arguments) {
    Options options("jobs", "Lists a cluster's running and finished jobs.", "purlin jobs --join a@10.0.0.1");
    return run_job_command("jobs", options, arguments);
}

int wait_command(const Arguments& arguments) {
    Options options("wait", "Waits for a job to end, and exits with its status.",
                    "purlin wait train --join a@10.0.0.1");
    return run_job_command("wait", options, arguments);
}

int stop_command(const Arguments& arguments) {
    Options options("stop", "Stops a job's ranks, and waits until they have ended.",
                    "purlin stop train --join a@10.0.0.1");
    return run_job_command("stop", options, arguments);
}

}  // namespace purlin::cli
