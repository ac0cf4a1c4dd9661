// otp: 25 26 27 28 29
#include <thread>

#include "tests/embed/embedding.hpp"

using namespace purlin;
using namespace purlin::testing;
using namespace std::chrono_literals;

namespace {

/// Adds what it is told and answers with the sum. It throws at -1, and returns an error at -2.
Props<int> adder() {
    return Props<int>([sum = 0](Context<int>& context, int amount) mutable -> ActorResult {
        if (amount == -1) throw std::runtime_error("thrown");
        if (amount == -2) return std::unexpected("returned");
        context.reply(sum += amount);
        return {};
    });
}

GuardianStrategy deciding(Directive directive) {
    return GuardianStrategy::one_for_one([directive](const FailureInfo&) { return directive; });
}

template <typename Message, typename Told>
concept Takes = requires(ActorRef<Message> actor, Told message) { actor.tell(message); };
static_assert(Takes<int, int> && !Takes<int, std::string>);

}  // namespace

TEST_CASE("an exception or a returned error restarts an actor with fresh state") {
    ActorSystem system(shared_node());
    const auto actor = system.spawn(adder());
    CHECK(actor.ask<int>(5, patience) == 5);
    actor.tell(GENERATE(-1, -2));
    CHECK(actor.ask<int>(1, patience) == 1);
    CHECK_THROWS_WITH(actor.ask<int>(-2, patience), Catch::Contains("failed"));
    CHECK_THROWS_AS(actor.ask<std::vector<int>>(1, patience), TermError);
}

TEST_CASE("Erlang code can message, call, monitor and link to a C++ actor") {
    Node& node = shared_node();
    ActorSystem system(node);
    const auto actor = system.spawn(adder().with_strategy(deciding(Directive::stop)));
    const Term use = node.eval(R"(fun(Pid) ->
        process_flag(trap_exit, true), link(Pid), Monitor = monitor(process, Pid),
        Pid ! 40, 42 = gen_server:call(Pid, 2), Pid ! -1,
        receive {'DOWN', Monitor, _, _, Why} -> receive {'EXIT', Pid, Why} -> Why end end
    end)");
    CHECK(node.call("erlang", "apply", use, Term::list({actor.pid()}))[1][1] == "thrown");
}

TEST_CASE("any C++ type is a message, and an actor that waits for another frees its thread") {
    struct Job {
        std::unique_ptr<int> amount;
        ActorRef<int> worker;
    };
    ActorSystem system(NodeOptions{.schedulers = 1});
    const auto worker = system.spawn(adder());
    const auto manager = system.spawn(Props<Job>([](Context<Job>& context, const Job& job) {
        context.reply(job.worker.ask<int>(*job.amount, patience));
    }));
    CHECK(manager.ask<int>({std::make_unique<int>(7), worker}, patience) == 7);
}

TEST_CASE("senders on many threads lose nothing to a bounded mailbox that blocks") {
    ActorSystem system(shared_node());
    const auto actor = system.spawn(adder().with_mailbox(4));
    {
        const auto send = [&] {
            for (int i = 0; i < 300; ++i) actor.tell(1);
        };
        const std::jthread first(send);
        const std::jthread second(send);
        send();
    }
    CHECK(actor.ask<int>(0, patience) == 900);
}

TEST_CASE("a mailbox that drops says so") {
    ActorSystem system(NodeOptions{.schedulers = 0});
    const auto actor = system.spawn(Props<int>([](Context<int>& context, int) {
                                        context.node().call("timer", "sleep", 100);
                                    }).with_mailbox(1, MailboxOverflow::drop));
    int accepted = 0;
    while (accepted < 100 && actor.tell(1)) ++accepted;
    CHECK(accepted < 100);
}

TEST_CASE("a strategy sees the failure's details and runs its hooks") {
    ActorSystem system(shared_node());
    std::vector<FailureInfo> seen;
    int starts = 0;
    int restarts = 0;
    auto strategy = GuardianStrategy::one_for_one([&](const FailureInfo& failure) {
        seen.push_back(failure);
        return seen.size() == 1 ? Directive::restart : Directive::resume;
    });
    strategy.before_start = [&](const Term&) { ++starts; };
    strategy.after_restart = [&](const Term&) { ++restarts; };
    const auto actor = system.spawn(adder().named("adder").with_strategy(strategy));
    for (const int amount : {9, -1, 3, -2}) actor.tell(amount);
    CHECK(actor.ask<int>(0, patience) == 3);

    REQUIRE(seen.size() == 2);
    CHECK(seen[0].reason == Term::tuple({Atom{"cpp_exception"}, "thrown"}));
    CHECK(seen[1].reason == "returned");
    CHECK(seen[1].actor == actor.pid());
    CHECK(seen[1].path == std::vector<std::string>{"user", "adder"});
    CHECK(seen[1].last_message == Term(-2));
    CHECK(seen[1].restarts == 1);
    CHECK(starts == 2);
    CHECK(restarts == 1);
}

TEST_CASE("a parent maps the end of its child into its own messages") {
    Node& node = shared_node();
    ActorSystem system(node);
    Process inbox(node);
    system.spawn(Props<std::string>([&](Context<std::string>& context, const std::string& news) {
                     node.send(inbox.pid(), news);
                     context.stop();
                 }).on_start([](Context<std::string>& context) {
                       context.spawn(adder()).stop();
                   }).map_system([](const SystemMessage& message) -> std::optional<std::string> {
        if (message.kind != SystemMessage::Kind::terminated) return std::nullopt;
        return "the child ended: " + message.reason.to_string();
    }));
    CHECK(inbox.receive(patience) == Term("the child ended: normal"));
}

TEST_CASE("an escalation goes to a sink until it is taken, and through the root sink to every listener") {
    std::atomic<int> offers = 0;
    std::atomic<int> heard = 0;
    const auto reluctant = EscalationSink::custom([&](const FailureInfo&) { return ++offers == 2; });
    ActorSystem system(shared_node(), EscalationSink::composite({reluctant, EscalationSink::root()}));
    const auto listen = [&](const FailureInfo& failure) {
        heard += failure.path.back() == "doomed" ? 1 : 100;
    };
    const auto first = system.failures().subscribe(listen);
    const auto second = system.failures().subscribe(listen);
    std::ignore = system.failures().subscribe(listen);

    system.spawn(adder().named("doomed").with_strategy(deciding(Directive::escalate))).tell(-1);
    CHECK(system.run_until([&] { return offers == 2 && heard >= 2; }, patience));
    CHECK(system.failures().latest().at(0).stage == 1);
    CHECK(heard == 2);
}

TEST_CASE("a hub hears of failures on other nodes, and of a lost node with its endpoint") {
    const auto options = [](std::vector<std::string> join) {
        return NodeOptions{
            .arguments = {"-kernel", "logger_level", "none"},
            .cluster = ClusterOptions{.join = std::move(join),
                                      .cookie = "secret",
                                      .resolver = [](const std::string&) { return std::nullopt; }}};
    };
    ActorSystem near(options({}));
    Process inbox(near.node());
    const auto listening = near.failures().subscribe([&](const FailureInfo& failure) {
        near.node().send(inbox.pid(), Term::tuple({failure.kind, failure.endpoint ? failure.endpoint->node
                                                                                  : failure.node}));
    });
    ActorSystem far(options({near.node().address()}));
    far.spawn(adder().with_strategy(deciding(Directive::escalate))).tell(-1);
    CHECK(inbox.receive(patience) == Term::tuple({"actor", far.node().name()}));
    // A node that is destroyed says farewell, which is no failure.
    far.node().call("erlang", "disconnect_node", Atom{near.node().name()});
    CHECK(inbox.receive(patience) == Term::tuple({"endpoint", far.node().name()}));
}

TEST_CASE("actors without threads run only when the host lets them") {
    ActorSystem system(NodeOptions{.schedulers = 0});
    int total = 0;
    const auto actor = system.spawn(Props<int>([&](Context<int>& context, int amount) {
        total += amount;
        if (amount == 0) context.node().call("erlang", "halt", total);
    }));
    actor.tell(1);
    CHECK(total == 0);
    while (total == 0) system.dispatch_next();
    actor.tell(2);
    CHECK(system.run_until([&] { return total == 3; }, patience));
    actor.tell(0);
    CHECK(system.run_forever() == 3);
}
