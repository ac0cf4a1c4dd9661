#include <atomic>

#include "tests/embed/embedding.hpp"

using namespace purlin;
using namespace purlin::testing;
using namespace std::chrono_literals;

namespace {

/// Answers with the sum of what it is told, and throws at -1.
Props<int> adder() {
    return Props<int>([sum = 0](Context<int>& context, int amount) mutable {
        if (amount == -1) throw std::runtime_error("thrown");
        context.reply(sum += amount);
    });
}

struct Local {
    std::unique_ptr<int> number;
};

/// Counts its own destruction.
std::shared_ptr<void> witness(std::atomic<int>& ends) {
    return {nullptr, [&ends](void* /*nothing*/) { ++ends; }};
}

int next_number(Process& inbox) { return inbox.receive(patience).value().as<int>(); }

}  // namespace

TEST_CASE("a reply of a literal or a view is text, and can still be asked for as it was given") {
    ActorSystem system(shared_node());
    const auto actor = system.spawn(Props<bool>([](Context<bool>& context, bool is_view) {
        is_view ? context.reply(std::string_view("pong")) : context.reply("pong");
    }));
    CHECK(actor.ask<std::string>(false, patience) == "pong");
    CHECK(actor.ask<std::string>(true, patience) == "pong");
    CHECK(actor.ask<std::string_view>(true, patience) == "pong");
    CHECK(shared_node().call("gen_server", "call", actor.pid(), false, patience) == "pong");
}

TEST_CASE("every failure reaches the log handler and the hub, and a stray message resets nothing") {
    std::vector<std::string> lines;
    ActorSystem system(NodeOptions{.schedulers = 0, .log = [&](const NodeLogEvent& event) {
                                       if (event.level == "error") lines.push_back(event.text);
                                   }});
    const auto actor = system.spawn(adder().named("adder"));
    actor.tell(5);
    system.node().send(actor.pid(), "stray");
    CHECK(actor.ask<int>(1, patience) == 6);
    CHECK_THROWS_WITH(ActorRef<bool>(system.node(), actor.pid()).ask(true, patience),
                      Catch::Contains("stray_message"));
    actor.tell(-1);
    CHECK(actor.ask<int>(1, patience) == 1);
    system.node().call("erlang", "exit", actor.pid(), Atom{"kill"});

    REQUIRE(system.run_until([&] { return system.failures().latest().size() == 4; }, patience));
    REQUIRE(lines.size() == 4);
    CHECK_THAT(lines[0], Catch::Contains("/user/adder ignored a message") && Catch::Contains("stray"));
    CHECK_THAT(lines[2],
               Catch::Contains("/user/adder failed, and is restarted") && Catch::Contains("thrown"));
    CHECK_THAT(lines[3], Catch::Contains("was killed"));
    CHECK(system.failures().latest()[1].last_message == Term(-1));
}

TEST_CASE("a full mailbox is handled in order, and a failure within it names its own message") {
    ActorSystem system(NodeOptions{.schedulers = 0});
    std::vector<std::string> handled;
    std::vector<Term> failed;
    const auto note = [&](const FailureInfo& failure) {
        failed.push_back(failure.last_message.value());
        return Directive::resume;
    };
    const auto actor =
        system.spawn(Props<std::string>([&](Context<std::string>& context, const std::string& text) {
                         if (text == "500") throw std::runtime_error("thrown");
                         if (text == "700" || text == "end") context.reply(true);
                         handled.push_back(text);
                     }).with_strategy(GuardianStrategy::one_for_one(note)));
    std::vector<std::string> expected;
    for (int number = 0; number < 1000; ++number) {
        actor.tell(std::to_string(number));
        if (number != 500) expected.push_back(std::to_string(number));
    }
    expected.emplace_back("end");
    CHECK(actor.ask<bool>("end", patience));
    CHECK(handled == expected);
    CHECK(failed == std::vector<Term>{"500"});
}

TEST_CASE("timers fire once or repeat, and end when they are cancelled or their life ends") {
    enum Message : uint8_t { tick, once, never, crash };
    ActorSystem system(shared_node());
    Process inbox(shared_node());
    std::atomic<int> lives = 0;
    const auto actor = system.spawn(Props<Message>::from_factory([&](Context<Message>& context) {
        const int life = ++lives;
        context.cancel(context.after(0ms, never));
        context.after(0ms, once);
        return [&, life, ticks = 0, timer = context.every(1ms, life == 1 ? crash : tick)](
                   Context<Message>& own, Message message) mutable {
            if (message == crash) throw std::runtime_error("crash");
            if (message == tick && ++ticks == 3) {
                own.cancel(timer);
                own.after(10ms, once);
            }
            if (life > 1) own.node().send(inbox.pid(), message);
        };
    }));
    std::multiset<int> seen;
    while (seen.count(once) < 2) seen.insert(next_number(inbox));
    CHECK(seen == std::multiset<int>{tick, tick, tick, once, once});
    CHECK(lives == 2);
}

TEST_CASE("a factory makes move-only state for each life, once the last has been destroyed") {
    std::atomic<int> ends = 0;
    {
        ActorSystem system(shared_node());
        const auto actor = system.spawn(Props<int>::from_factory([&] {
            return [earlier = std::make_unique<int>(ends), held = witness(ends)](Context<int>& context, int) {
                context.reply(Local{std::make_unique<int>(*earlier)});
            };
        }));
        CHECK(*actor.ask<Local>(0, patience).number == 0);
        actor.restart();
        CHECK(*actor.ask<Local>(0, patience).number == 1);
    }
    CHECK(ends == 2);
}

TEST_CASE("each alternative of a variant has its handler") {
    using Message = std::variant<int, std::string, Local>;
    ActorSystem system(shared_node());
    const auto actor = system.spawn(Props<Message>(MessageHandlers{
        [](Context<Message>& context, const std::string& text) { context.reply(text.size()); },
        [](Context<Message>& context, const Local& local) { context.reply(*local.number); },
        [](Context<Message>& context, const auto& /*other*/) { context.reply(-1); }}));
    CHECK(actor.ask<int>("abc", patience) == 3);
    CHECK(actor.ask<int>(Local{std::make_unique<int>(9)}, patience) == 9);
    CHECK(shared_node().call("gen_server", "call", actor.pid(), 5, patience) == Term(-1));
}

TEST_CASE("an ask gives a future, which keeps its place among the caller's messages") {
    ActorSystem system(shared_node());
    const auto actor = system.spawn(adder());
    const AskFuture<int> first = actor.ask_async<int>(1, patience);
    actor.tell(2);
    Process inbox(shared_node());
    actor.ask_async<int>(4, patience).then([&](const AskFuture<int>& sum) {
        shared_node().send(inbox.pid(), sum.get());
    });
    CHECK(first.get() == 1);
    CHECK(next_number(inbox) == 7);
    CHECK_THROWS_AS(actor.ask_async<int>(-1, patience).get(), AskError);
    const ActorRef<int> silent(shared_node(), inbox.pid());
    CHECK_FALSE(silent.ask_async(0, patience).wait(0ms));
    CHECK_THROWS_WITH(silent.ask_async(0, 1ms).get(), "error: timeout");

    const auto add_twice = [&]() -> ActorTask {
        co_await actor.ask_async<int>(1, patience);
        shared_node().send(inbox.pid(), co_await actor.ask_async<int>(1, patience));
    };
    while (inbox.receive(0ms)) {
    }
    const ActorTask task = add_twice();
    CHECK(next_number(inbox) == 2);
    CHECK(system.run_until([&] { return task.is_done(); }, patience));
}

TEST_CASE("a handler that awaits lets its actor go on, and replies, fails or ends as that life") {
    ActorSystem system(shared_node());
    Process slow(shared_node());
    const auto answer = [&](const Term& request, const Term& value) {
        shared_node().send(request[1], Term::tuple({request[1], Term::tuple({Atom{"ok"}, value})}));
    };
    std::atomic<int> ends = 0;
    const auto actor = system.spawn(Props<std::string>(
        [&, taken = 0](Context<std::string>& context, const std::string& text) mutable -> ActorTask {
            ++taken;
            if (text == "count") co_return context.reply(taken);
            const auto held = witness(ends);
            const int number = co_await ActorRef<int>(context.node(), slow.pid()).ask_async<int>(0, patience);
            context.reply(text + std::to_string(number));
        }));
    const auto waiting = actor.ask_async<std::string>("a text too long to be kept in place ", patience);
    CHECK(actor.ask<int>("count", patience) == 2);
    answer(slow.receive(patience).value(), 7);
    CHECK(waiting.get() == "a text too long to be kept in place 7");

    actor.tell("abandoned");
    REQUIRE(slow.receive(patience));
    const auto failing = actor.ask_async<std::string>("failing", patience);
    answer(slow.receive(patience).value(), "no number");
    CHECK_THROWS_WITH(failing.get(), Catch::Contains("failed"));
    CHECK(actor.ask<int>("count", patience) == 1);
    CHECK(ends == 3);
}

TEST_CASE("actors are found by name and group across nodes, and a boxed message is refused there") {
    const auto options = [](std::vector<std::string> join) {
        return NodeOptions{
            .arguments = {"-kernel", "logger_level", "none"},
            .cluster = ClusterOptions{.join = std::move(join),
                                      .cookie = "secret",
                                      .resolver = [](const std::string&) { return std::nullopt; }}};
    };
    ActorSystem near(options({}));
    ActorSystem far(options({near.node().address()}));
    const auto named = near.spawn(adder().known_as("adder").in_group("pool"));
    near.spawn(Props<int>([](Context<int>& context, int) { context.reply(Local{}); }).known_as("boxer"));
    const ActorDirectory directory = far.directory();
    CHECK(directory.find<int>("adder").value().ask<int>(3, patience) == 3);
    CHECK_FALSE(directory.find<int>("absent"));
    const auto own = far.spawn(adder().in_group("pool"));
    REQUIRE(far.run_until([&] { return directory.members<int>("pool").size() == 2; }, patience));
    CHECK(directory.members<int>("pool").at(0).pid() == own.pid());

    const auto unreachable = directory.find<Local>("adder").value();
    CHECK_FALSE(unreachable.tell({}));
    CHECK_THROWS_WITH(unreachable.ask({}), Catch::Contains("boxed_message"));
    CHECK_THROWS_WITH(directory.find<int>("boxer").value().ask(0, patience),
                      Catch::Contains("boxed_message"));
    named.stop();
    CHECK(far.run_until([&] { return !directory.find<int>("adder"); }, patience));
}

TEST_CASE("an actor answers a channel's requests, and loses none of its messages by a restart") {
    ChannelSupervisor channels(shared_node());
    const Channel channel = channels.open("amounts").value();
    ActorSystem system(shared_node());
    const auto actor = system.spawn(adder().on_start(
        [&](Context<int>& context) { context.subscribe(channel, {.group = "adders"}).value(); }));
    REQUIRE(actor.ask<int>(5, patience) == 5);
    REQUIRE(channel.publish(-1));
    for (int count = 0; count < 300; ++count) REQUIRE(channel.publish(1));
    CHECK(channel.request(0, patience) == Term(300));
}

TEST_CASE("an actor that takes events hears of every channel that matches, until it cancels") {
    ChannelSupervisor channels(shared_node());
    ActorSystem system(shared_node());
    using Message = std::variant<ChannelEvent, bool>;
    const auto actor = system.spawn(Props<Message>::from_factory([](Context<Message>& context) {
        return MessageHandlers{
            [](Context<Message>&, const ChannelEvent& event) { event.reply(event.channel).value(); },
            [feed = context.subscribe_pattern("where.*").value()](Context<Message>& own, bool cancels) {
                if (cancels) own.cancel(feed);
                own.reply(true);
            }};
    }));
    const Channel channel = channels.open("where.here").value();
    REQUIRE(actor.ask<bool>(false, patience));
    CHECK(channel.request(0, patience) == Term("where.here"));
    REQUIRE(actor.ask<bool>(true, patience));
    CHECK(channel.request(0, patience).error().kind == ChannelError::no_subscribers);
}

TEST_CASE("a stored message is acknowledged once it is handled, and comes again to the next life if not") {
    const Channel channel = shared_home().open("for_actor", {.durable = true}).value();
    REQUIRE(channel.append_all(std::vector<Term>{0, 1, 2}));
    Node& node = shared_home().node();
    Process inbox(node);
    std::atomic<bool> has_failed = false;
    ActorSystem system(node);
    system.spawn(
        Props<int>([&](Context<int>&, int number) {
            node.send(inbox.pid(), number);
            if (number == 1 && !has_failed.exchange(true)) throw std::runtime_error("once");
        }).on_start([&](Context<int>& context) { context.subscribe(channel, {.consumer = "c"}).value(); }));
    for (const int expected : {0, 1, 1, 2}) CHECK(next_number(inbox) == expected);
    CHECK(node.run_until([&] { return channel.stored().value().consumers["c"] == 3; }, patience));
    CHECK_FALSE(inbox.receive(0ms));
}
