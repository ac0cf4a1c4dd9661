// A node is booted in a World that differs from the real one in one way, and Erlang code sees the difference.

#include <catch2/catch.hpp>
#include <thread>

#include "tests/vm/scripted_node.hpp"
#include "vm/process/registry.hpp"
#include "vm/world/linux/linux_network.hpp"
#include "vm/world/linux/linux_storage.hpp"
#include "vm/world/linux/linux_world.hpp"
#include "vm/world/poller.hpp"

namespace purlin::vm {
namespace {

/// Its clock runs ahead of the real one. The real poller has to be given real deadlines.
class JumpingWorld final : public LinuxWorld, private Poller {
public:
    void jump(Nanoseconds distance) {
        lead_ += distance;
        interrupt();
    }

    Nanoseconds now() override { return LinuxWorld::now() + lead_; }
    Poller& poller() override { return *this; }

private:
    Nanoseconds real_time(Nanoseconds deadline) const {
        return deadline == 0 || deadline == never ? deadline : std::max<Nanoseconds>(deadline - lead_, 1);
    }

    void wait(Nanoseconds deadline) override { real_.wait(real_time(deadline)); }
    void set_alarm(Nanoseconds deadline) override { real_.set_alarm(real_time(deadline)); }
    bool watch(int number, Readiness interest, std::shared_ptr<PollListener> listener) override {
        return real_.watch(number, interest, std::move(listener));
    }
    void forget(int number) override { real_.forget(number); }
    void dispatch() override { real_.dispatch(); }
    void interrupt() override { real_.interrupt(); }
    int descriptor() const override { return real_.descriptor(); }
    void clear() override { real_.clear(); }

    Poller& real_ = LinuxWorld::poller();
    std::atomic<Nanoseconds> lead_ = 0;
};

/// Files can be made, but take no bytes. Nothing reaches the real disk.
struct FullDiskWorld final : LinuxWorld {
    struct File final : GrowingFile {
        int append(std::string_view /*bytes*/) override { return ENOSPC; }
    };
    struct Disk final : LinuxStorage {
        std::string cache_folder() override { return {}; }
        int make_folder(const std::string& /*path*/) override { return 0; }
        OrErrno<std::unique_ptr<GrowingFile>> create(const std::string& /*path*/) override {
            return std::make_unique<File>();
        }
    };

    Storage& storage() override { return disk; }
    Disk disk;
};

struct RefusingWorld final : LinuxWorld {
    struct Firewall final : LinuxNetwork {
        OrErrno<std::unique_ptr<NetworkSocket>> connect(const NetworkAddress& /*address*/) override {
            return std::unexpected(ECONNREFUSED);
        }
    };

    Network& network() override { return firewall; }
    Firewall firewall;
};

struct PredictableWorld final : LinuxWorld {
    void fill_random(std::span<uint8_t> bytes) override { std::ranges::fill(bytes, 0x2A); }
};

TEST_CASE("a clock that jumps fires a timer and moves monotonic time") {
    auto owned = std::make_unique<JumpingWorld>();
    JumpingWorld& world = *owned;
    const auto node = start_node(std::move(owned), R"(
        Before = erlang:monotonic_time(second),
        erlang:send_after(timer:hours(1), self(), rung),
        register(sleeper, self()),
        receive rung -> ok end,
        2 = (erlang:monotonic_time(second) - Before) div 3600)");
    while (node->registry().whereis(intern("sleeper")).is_none() && !node->halt_request())
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
    world.jump(second * 2 * 3600);
    CHECK(node->wait_for_halt().status == 0);
}

TEST_CASE("a full disk is reported to a job's sink, which still gets the lines") {
    const auto node = start_node(std::make_unique<FullDiskWorld>(), R"(
        {ok, Job} = purlin_job:start(#{command => ["echo", "hello"], sink => self(), log_dir => "logs"}),
        [{0, 0}] = purlin_job:wait(Job),
        [<<"hello">>] = receive {purlin_log, Job, _, Lines} -> Lines after 0 -> none end,
        Notice = receive {purlin_log_notice, Job, Text} -> Text after 0 -> <<>> end,
        {{match, _}, _} = {re:run(Notice, "^cannot write logs/echo_.*stdout: No space left on device$"), Notice})");
    CHECK(node->wait_for_halt().status == 0);
}

TEST_CASE("a network that refuses fails a connection to a port that is open") {
    const auto node = start_node(std::make_unique<RefusingWorld>(), R"(
        {ok, Listener} = purlin_socket:listen({127, 0, 0, 1}, 0),
        {ok, {IP, Port}} = purlin_socket:address(Listener, own),
        {ok, _} = gen_tcp:connect(IP, Port, []),
        {error, econnrefused} = purlin_socket:connect(IP, Port, infinity))");
    CHECK(node->wait_for_halt().status == 0);
}

TEST_CASE("a node's random numbers come from its world") {
    const auto node = start_node(std::make_unique<PredictableWorld>(),
                                 "16#2A2A2A2A = purlin_cluster_settings:random_word()");
    CHECK(node->wait_for_halt().status == 0);
}

}  // namespace
}  // namespace purlin::vm
