#include <atomic>
#include <fstream>
#include <set>
#include <thread>

#include "tests/embed/embedding.hpp"

namespace purlin {
namespace {

using namespace std::chrono_literals;
using namespace testing;

ChannelEvent next(Subscription& subscription) { return subscription.receive(patience).value(); }

Channel open_durable(const std::string& name, ChannelOptions options = {}) {
    options.durable = true;
    return shared_home().open(name, options).value();
}

TEST_CASE("a durable channel numbers its messages, knows their keys, and replays from an offset") {
    const Channel channel = open_durable("replayed");
    CHECK(channel.append("a", {.key = "first", .headers = {{"from", "me"}}}) == 0U);
    CHECK(channel.append("again", {.key = "first"}) == 0U);
    CHECK(channel.append_all(std::vector<Term>{"b", "c"}) == 1U);

    Subscription all = channel.subscribe({.from = SubscriptionOptions::start}).value();
    const ChannelEvent first = next(all);
    CHECK(first.offset == 0U);
    CHECK(first.headers == ChannelHeaders{{"from", "me"}});
    const auto [kind, value] = first;
    CHECK(kind == ChannelEvent::message);
    CHECK(value == "a");

    Subscription late = channel.subscribe({.from = 2}).value();
    REQUIRE(channel.publish("d"));
    CHECK(next(late).value == "c");
    CHECK(next(late).offset == 3U);
    CHECK(channel.stored().value().next == 4);
    CHECK_FALSE(shared_home().stored().empty());
    REQUIRE(channel.remove());
    CHECK(next(late).kind == ChannelEvent::closed);
}

TEST_CASE("a consumer goes on after what it acknowledged, when its node has started again") {
    const TemporaryFolder folder;
    for (const uint64_t life : {0U, 1U}) {
        ChannelSupervisor home({.data = folder.path});
        const Channel channel = home.open("kept", {.durable = true}).value();
        REQUIRE(channel.append_all(std::vector<Term>{0, 1}));
        Subscription subscription = channel.subscribe({.consumer = "billing"}).value();
        const ChannelEvent event = next(subscription);
        CHECK(event.offset == life);
        CHECK(event.ack());
        CHECK(subscription.ack(99).error().kind == ChannelError::bad_offset);
        CHECK(channel.stored().value().consumers.at("billing") == life + 1);
        if (life == 1) CHECK_THROWS_WITH(Node({.data = folder.path}), Catch::Contains(folder.path));
    }
}

TEST_CASE("one thread acknowledges while another waits, and what a member held goes to the next") {
    const Channel channel = open_durable("shared_out");
    REQUIRE(channel.append_all(std::vector<Term>{0, 1}));
    std::optional<ChannelEvent> held;
    {
        Subscription member = channel.subscribe({.max_pending = 1, .group = "g"}).value();
        const ChannelEvent first = next(member);
        const std::jthread waiter([&] { held = member.receive(patience); });
        CHECK(first.ack());
    }
    CHECK(held.value().offset == 1U);
    CHECK(held->ack().error().kind == ChannelError::not_subscribed);
    Subscription heir = channel.subscribe({.group = "g"}).value();
    CHECK(next(heir).offset == 1U);
}

TEST_CASE("a reader behind the retention is told how much it lost") {
    const Channel channel = open_durable("short", {.retain_bytes = 4000, .retain_for = 1h, .key_window = 1s});
    for (int count = 0; count < 8; ++count) REQUIRE(channel.append(std::string(1000, 'x')));
    REQUIRE(shared_home().node().run_until([&] { return channel.stored().value().first > 0; }, patience));
    Subscription subscription = channel.subscribe({.from = 0}).value();
    CHECK(next(subscription).kind == ChannelEvent::dropped);
}

TEST_CASE("damage to a store is an event, and is never delivered") {
    const TemporaryFolder folder;
    const std::string payload = "the payload that is damaged";
    REQUIRE(ChannelSupervisor({.data = folder.path}).open("hurt", {.durable = true}).value().append(payload));
    for (const auto& entry : std::filesystem::recursive_directory_iterator(folder.path)) {
        if (!entry.is_regular_file()) continue;
        std::fstream file(entry.path());
        const std::string bytes(std::istreambuf_iterator<char>(file), {});
        for (size_t at = bytes.find(payload); at != std::string::npos; at = bytes.find(payload, at + 1))
            file.seekp(static_cast<std::streamoff>(at)).put('T');
    }
    ChannelSupervisor home({.data = folder.path});
    home.node().call("logger", "set_primary_config", Atom{"level"}, Atom{"none"});
    Subscription subscription = home.open("hurt", {.durable = true}).value().subscribe({.from = 0}).value();
    const ChannelEvent event = next(subscription);
    CHECK(event.kind == ChannelEvent::damaged);
    CHECK(event.value.find(Atom{"first"}) == Term(0));
}

TEST_CASE("the errors of durable channels and patterns have kinds") {
    ChannelSupervisor supervisor(shared_node());
    CHECK(supervisor.open("homeless", {.durable = true}).error().kind == ChannelError::no_home);
    CHECK(supervisor.open("far", {.home = "absent@nowhere"}).error().kind == ChannelError::home_away);
    CHECK(supervisor.open("plain").value().append(1).error().kind == ChannelError::not_durable);
    CHECK(supervisor.subscribe_pattern("a.>.b").error().kind == ChannelError::bad_pattern);
}

TEST_CASE("the members of a group share what matches their pattern") {
    ChannelSupervisor supervisor(shared_node());
    Subscription first = supervisor.subscribe_pattern("orders.*", {.group = "packers"}).value();
    Subscription second = supervisor.subscribe_pattern("orders.*", {.group = "packers"}).value();
    REQUIRE(supervisor.open("orders.eu").value().publish(1));
    REQUIRE(supervisor.open("orders.eu").value().publish(2, {{"name", "value"}}));
    const ChannelEvent one = next(first);
    const ChannelEvent other = next(second);
    CHECK(one.channel == "orders.eu");
    CHECK(std::set{one.value.as<int>(), other.value.as<int>()} == std::set{1, 2});
    CHECK(one.headers.size() + other.headers.size() == 1);
}

TEST_CASE("a callback answers requests, and goes on after it has thrown") {
    ChannelSupervisor supervisor(shared_node());
    const Channel channel = supervisor.open("double").value();
    CHECK(channel.request(1).error().kind == ChannelError::no_subscribers);
    {
        Subscription subscription = channel.subscribe().value();
        CHECK(channel.request(1, 1ms).error().kind == ChannelError::timeout);
        subscription.on_event(
            [](const ChannelEvent& event) { event.reply(2 * event.value.as<int>()).value(); });
        REQUIRE(channel.publish("no number"));
        CHECK(channel.request(21, patience) == Term(42));
        CHECK(ActorSystem(shared_node()).failures().latest().at(0).kind == "callback");
    }
    CHECK(channel.counts().value().subscribers == 0);
}

TEST_CASE("a callback acknowledges what it is given") {
    const Channel channel = open_durable("called_back");
    std::atomic<int> done = 0;
    Subscription subscription = channel.subscribe({.consumer = "c"}).value();
    subscription.on_event([&](const ChannelEvent& event) { done += event.ack() ? 1 : 0; });
    REQUIRE(channel.append_all(std::vector<Term>{0, 1}));
    REQUIRE(shared_home().node().run_until([&] { return done == 2; }, patience));
    CHECK(channel.stored().value().consumers.at("c") == 2);
}

}  // namespace
}  // namespace purlin
