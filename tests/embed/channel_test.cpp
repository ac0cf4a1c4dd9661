// otp: 25 26 27 28 29
#include <thread>

#include "tests/embed/embedding.hpp"

namespace purlin {
namespace {

using namespace std::chrono_literals;
using Error = ChannelError::Kind;
using Event = ChannelEvent::Kind;

Term next(Subscription& subscription, Event kind = Event::message) {
    const std::optional<ChannelEvent> event = subscription.receive(testing::patience);
    REQUIRE(event);
    REQUIRE(event->kind == kind);
    return event->value;
}

template <typename T>
std::optional<Error> error_of(const ChannelResult<T>& result) {
    return result ? std::nullopt : std::optional(result.error().kind);
}

void kill_actor(Node& node, const Channel& channel) {
    node.call("erlang", "exit", channel.actor().value(), Atom{"kill"});
    REQUIRE(node.run_until([&] { return !channel.actor(); }, testing::patience));
}

TEST_CASE("channels without a supervisor share one") {
    Subscription subscription = Channel::open("shared").value().subscribe().value();
    REQUIRE(ChannelSupervisor::shared().open("shared").value().publish("text"));
    CHECK(next(subscription).text() == "text");
    CHECK_FALSE(subscription.receive(0ms));
    CHECK(ChannelSupervisor::shared().node().eval("erlang:system_info(schedulers).") == Term(1));
}

TEST_CASE("threads that race to publish restart a dead actor once, and each keeps its order") {
    constexpr int threads = 4;
    constexpr int messages = 100;
    Node& node = testing::shared_node();
    ChannelSupervisor supervisor(node);
    const Channel channel = supervisor.open("raced").value();
    Subscription subscription = channel.subscribe({.max_pending = 8}).value();
    kill_actor(node, channel);

    std::vector<std::jthread> publishers;
    for (int thread = 0; thread != threads; ++thread)
        publishers.emplace_back([&channel, thread] {
            for (int number = 0; number != messages; ++number)
                channel.publish(std::tuple(thread, number)).value();
        });
    std::array<int, threads> expected{};
    for (int received = 0; received != threads * messages; ++received) {
        const auto [thread, number] = next(subscription).as<std::tuple<size_t, int>>();
        CHECK(number == expected.at(thread)++);
    }
    CHECK(channel.counts().value().restarts == 1);
}

TEST_CASE("disabled restarts and an exhausted budget are distinct errors") {
    Node& node = testing::shared_node();
    ChannelSupervisor supervisor(node, RestartPolicy::one_for_one(1));
    const Channel brittle = supervisor.open("brittle", {.restart = RestartPolicy::never()}).value();
    const Channel limited = supervisor.open("limited").value();
    kill_actor(node, brittle);
    kill_actor(node, limited);
    CHECK(error_of(brittle.publish(1)) == Error::restart_disabled);
    CHECK(limited.publish(1));
    kill_actor(node, limited);
    CHECK(error_of(limited.publish(2)) == Error::restart_budget_exhausted);
}

TEST_CASE("a schema refuses a payload with or without a channel") {
    CHECK(error_of(Schema::compile(R"({"type": 1})")) == Error::schema);
    const Schema schema = Schema::compile(R"({"items": {"type": "integer"}})").value();
    CHECK(error_of(schema.check("[true]")) == Error::schema);

    const Channel channel = Channel::open("checked", {.schema = schema}).value();
    CHECK(channel.publish("[1]"));
    CHECK_THAT(channel.publish("[1, true]").error().message, Catch::Contains("at /1: type"));
}

TEST_CASE("a full subscription is told what was dropped, or is disconnected") {
    const Channel channel = Channel::open("full").value();
    Subscription lossy = channel.subscribe({.max_pending = 1, .overflow = Overflow::drop}).value();
    Subscription strict = channel.subscribe({.max_pending = 1, .overflow = Overflow::disconnect}).value();
    for (const int number : {1, 2}) REQUIRE(channel.publish(number));
    CHECK(next(lossy) == Term(1));
    CHECK(next(lossy, Event::dropped) == Term(1));
    CHECK(next(strict) == Term(1));
    CHECK(next(strict, Event::closed).is_atom("overflow"));
}

TEST_CASE("the first observer wins, and hears of subscribe, publish and unsubscribe") {
    struct Diary final : ClusterObserver {
        void on_subscribe(const std::string& channel) override { text += "+" + channel; }
        void on_unsubscribe(const std::string& channel) override { text += "-" + channel; }
        void on_publish(const std::string& channel) override { text += "!" + channel; }
        std::string text;
    };
    const auto first = std::make_shared<Diary>();
    const auto second = std::make_shared<Diary>();
    ChannelSupervisor supervisor;
    CHECK(supervisor.install_observer(first));
    CHECK_FALSE(supervisor.install_observer(second));
    const Channel channel = supervisor.open("c").value();
    {
        const Subscription subscription = channel.subscribe().value();
        REQUIRE(channel.publish(1));
    }
    CHECK(first->text == "+c!c-c");
    CHECK(second->text.empty());
}

TEST_CASE("shutdown drains to another node, and then tells subscribers, who may outlive the supervisor") {
    const auto no_epmd = [](const std::string&) { return std::nullopt; };
    ChannelSupervisor far(
        {.cluster = ClusterOptions{.name = "far@127.0.0.1", .cookie = "test", .resolver = no_epmd}});
    Subscription remote = far.open("c").value().subscribe().value();
    auto near = std::make_unique<ChannelSupervisor>(ChannelSupervisor::Options{
        .cluster = ClusterOptions{.join = {far.node().address()}, .cookie = "test", .resolver = no_epmd}});
    const Channel channel = near->open("c").value();
    Subscription local = channel.subscribe().value();
    for (int number = 0; number != 100; ++number) REQUIRE(channel.publish(number));
    near.reset();
    for (int number = 0; number != 100; ++number) {
        CHECK(next(local) == Term(number));
        CHECK(next(remote) == Term(number));
    }
    CHECK(next(local, Event::closed).is_atom("shutdown"));
    CHECK(channel.flush().error().kind == Error::not_found);
}

}  // namespace
}  // namespace purlin
