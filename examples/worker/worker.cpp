// A clustered service. One node keeps a durable channel of jobs, and a tally. On another, two workers share
// the jobs out, and send heartbeats on a timer. One crashes, and the job that it held is done all the same.

#include <atomic>
#include <iostream>
#include <purlin/purlin.hpp>
#include <random>

using namespace std::chrono_literals;

struct Job {
    int id = 0;
    std::string text;
};
struct Done {
    int id = 0;
};
struct Heartbeat {};
struct Tick {};
struct IsFinished {};

// One line each makes these terms, which can be stored and can cross between nodes.
// clang-format off
template <> struct purlin::Convert<Job> : purlin::AsRecord<Job, "job", &Job::id, &Job::text> {};
template <> struct purlin::Convert<Done> : purlin::AsRecord<Done, "done", &Done::id> {};
template <> struct purlin::Convert<Heartbeat> : purlin::AsRecord<Heartbeat, "heartbeat"> {};
// clang-format on

using ForWorker = std::variant<Job, Tick>;
using ForTally = std::variant<Done, Heartbeat, IsFinished>;

constexpr size_t job_count = 20;
std::atomic<bool> has_crashed = false;

/// One life of a worker. Its subscription and its timer end with it, and the next life makes its own.
class Worker {
public:
    Worker(purlin::Context<ForWorker>& context, const purlin::Channel& jobs)
        : tally_(context.directory().find<ForTally>("tally").value()) {
        context.subscribe(jobs, {.max_pending = 4, .group = "workers"}).value();
        context.every(50ms, Tick{});
    }
    /// The job is acknowledged when this returns. If it throws, the job comes again.
    void operator()(purlin::Context<ForWorker>&, const Job& job) const {
        if (job.id == 7 && !has_crashed.exchange(true)) throw std::runtime_error("unlucky " + job.text);
        tally_.tell(Done{job.id});
    }
    void operator()(purlin::Context<ForWorker>&, Tick) const { tally_.tell(Heartbeat{}); }

private:
    purlin::ActorRef<ForTally> tally_;
};

/// A job may be done twice, so this remembers which are done instead of counting.
struct Tally {
    void operator()(purlin::Context<ForTally>&, Done job) { done.insert(job.id); }
    void operator()(purlin::Context<ForTally>&, Heartbeat) { ++heartbeats; }
    void operator()(purlin::Context<ForTally>& context, IsFinished) const {
        context.reply(done.size() == job_count && heartbeats > 0);
    }

    std::set<int> done;
    int heartbeats = 0;
};

int main(int argc, char** argv) {
    if (argc != 2) {
        std::cerr << "usage: worker DATA_FOLDER\n";
        return 2;
    }
    std::random_device random;
    const std::string cookie = std::to_string(random()) + std::to_string(random()) + std::to_string(random());
    const auto log = [](const purlin::NodeLogEvent& event) {
        std::cerr << event.level + ": " + event.text + "\n";
    };

    purlin::Node home({.cluster = purlin::ClusterOptions{.cookie = cookie}, .data = argv[1], .log = log});
    purlin::ChannelSupervisor home_channels(home);
    const purlin::Channel jobs = home_channels.open("jobs", {.durable = true, .retain_for = 24h}).value();
    for (size_t id = 0; id < job_count; ++id)
        jobs.append(Job{static_cast<int>(id), "job " + std::to_string(id)}).value();
    purlin::ActorSystem office(home);
    const auto tally = office.spawn(purlin::Props<ForTally>(Tally()).known_as("tally"));

    // This node could as well be in another program, on another machine.
    purlin::Node floor(
        {.cluster = purlin::ClusterOptions{.join = {home.address()}, .cookie = cookie}, .log = log});
    purlin::ChannelSupervisor floor_channels(floor);
    const purlin::Channel work = floor_channels.open("jobs").value();
    purlin::ActorSystem workers(floor);
    auto worker = purlin::Props<ForWorker>::from_factory(
        [&](purlin::Context<ForWorker>& context) { return Worker(context, work); });
    for (const char* name : {"first", "second"}) workers.spawn(worker.named(name).in_group("workers"));

    if (!office.run_until([&] { return tally.ask<bool>(IsFinished{}, 60s); }, 120s)) return 1;
    std::cout << job_count << " jobs done by " << workers.directory().members<ForWorker>("workers").size()
              << " workers\n";
}
